"""Consolidating a folder's shards into a results.h5 that stands alone.

Workers do the heavy steps on a few points at a time, and the leader writes what they send. `assembly.py` has the steps.
"""
