"""Weighing a model against data: priors, likelihoods, the replicates that follow the data, and scenarios after them."""
