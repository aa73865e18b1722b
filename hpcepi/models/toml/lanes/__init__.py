"""The fixed kernels that run any program, on many runs side by side. `runs.py` is the way in."""
