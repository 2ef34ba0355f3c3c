"""Reasons to doubt a mode."""
