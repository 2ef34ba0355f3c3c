"""Samplers that follow the gradient."""
