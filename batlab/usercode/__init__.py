"""The user's functions and objects: which they are, what they reach, and copies of them."""

from batlab.usercode.bytecode import usage
from batlab.usercode.effects import find_effects
from batlab.usercode.hashing import digest
from batlab.usercode.parts import reached_values
from batlab.usercode.snapshot import Snapshot

__all__ = ["Snapshot", "digest", "find_effects", "reached_values", "usage"]
