"""The study file, and the designs that turn it into points."""
