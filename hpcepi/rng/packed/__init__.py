"""The samplers and the portable mathematics, for packs of lanes. They run only in kernels.

Each gives a lane the very bits that its namesake one level up would, and takes as many words from the lane's stream.
The common cases are worked out for a whole pack. A lane that meets a rare one is handed to that namesake.
"""
