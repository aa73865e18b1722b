"""From a model in TOML to a plain program. `lowering.lower` names the passes, and nothing here loads numba."""
