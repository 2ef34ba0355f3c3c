"""Checkpoints, from which a run goes on. docs/runs.md has the format."""
