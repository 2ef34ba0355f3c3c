"""Markov chain Monte Carlo: the kernels, their tuning, and burn-in."""
