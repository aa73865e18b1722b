"""A user's model in TOML: compartments and flows, compiled to a kernel."""
