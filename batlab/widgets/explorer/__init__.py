"""Sliders that a posterior follows."""
