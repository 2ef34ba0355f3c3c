"""Freezing the code and data that a user's function reaches, so that later edits do not reach a run."""

from batlab.usercode.copier import Snapshot

__all__ = ["Snapshot"]
