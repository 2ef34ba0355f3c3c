"""Differential equations, integrals and roots as graphs, written on the loops of `control`."""
