"""Checkpoints, from which a run goes on. docs/runs.md has the format."""

from batlab.io.checkpoint.log import is_checkpoint
from batlab.io.checkpoint.reading import load_checkpoint

__all__ = ["is_checkpoint", "load_checkpoint"]
