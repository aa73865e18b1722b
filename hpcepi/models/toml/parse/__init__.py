"""From the [model] table to a `Description`. Nothing here loads numba."""
