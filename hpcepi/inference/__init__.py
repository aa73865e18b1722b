"""Weighing a model against data: distributions, the particle filter, priors, and the work that a fit deals out."""
