"""Follows a run from background threads: its estimates, diagnostics and evidence so far."""
