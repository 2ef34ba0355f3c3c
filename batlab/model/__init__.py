"""Distributions, priors and posteriors, and the Target that they become for the algorithms."""
