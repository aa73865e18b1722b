"""From a `Description` to a `Program`. `lowering.lower` names the passes, and nothing here loads numba."""
