"""Adaptive harmonic mean integration."""
