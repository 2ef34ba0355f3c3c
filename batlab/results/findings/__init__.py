"""Doubts and notes on results. `finding` defines them, and each other file words those on one subject."""
