"""[fit.targets]: outcomes of a run that have been measured, and what they add to a likelihood."""
