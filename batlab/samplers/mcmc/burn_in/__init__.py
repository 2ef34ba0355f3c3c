"""Burn-in: the search for modes, then cycles of tuning."""
