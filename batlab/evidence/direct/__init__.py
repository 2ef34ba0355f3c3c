"""Integrators that need no draws: they choose where to call the model."""
