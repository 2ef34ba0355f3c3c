"""Samplers whose points do not depend on the likelihood."""
