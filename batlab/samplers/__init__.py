"""Samplers: Markov chains, independent points and nested sampling, behind one interface."""
