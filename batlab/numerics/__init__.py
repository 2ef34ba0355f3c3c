"""Numerical helpers that samplers, integrators and results share. They take and return plain arrays."""
