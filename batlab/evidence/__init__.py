"""Integrators: the evidence Z of a posterior, with an error."""
