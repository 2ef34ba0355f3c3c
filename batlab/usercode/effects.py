"""Find what a function writes to, by calling a copy of it."""

import random
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from batlab.usercode.hashing import digest
from batlab.usercode.kinds import GENERATORS
from batlab.usercode.parts import ATOMS, SEQUENCES, named_contents
from batlab.usercode.snapshot import Snapshot


class Effects(NamedTuple):
    written: frozenset[int]  # the ids of the user's objects, which must stay shared to behave as in Python
    random: bool  # it draws from a random generator


def find_effects(snapshot: Snapshot, call: Callable[[], object]) -> Effects:
    """Run `call`, which uses the snapshot's functions, twice.

    An object's attributes that take the same values on every call are scratch space, and stay private.
    """
    watched = [pair for pair in snapshot.mutable if not isinstance(pair[1], np.ndarray)]
    states = [[_state(twin) for _, twin in watched]]
    for _ in range(2):
        call()
        states.append([_state(twin) for _, twin in watched])
    changed = [
        original
        for (original, twin), before, between, after in zip(watched, *states)
        if between != after or (before != between and isinstance(twin, dict | list | set))
    ]
    for original, twin in snapshot.mutable:
        if type(twin) is np.ndarray and twin is not original and not _same_numbers(original, twin):
            changed.append(original)
    is_random = any(isinstance(item, GENERATORS) for item in changed)
    return Effects(frozenset(snapshot.written | {id(item) for item in changed}), is_random)


def _state(value: Any) -> Any:
    """What an object holds now, one level deep, for noticing that a call has changed it."""
    if isinstance(value, random.Random):
        return repr(value.__reduce__()[1:])
    if isinstance(value, GENERATORS):
        bits: Any = getattr(value, "bit_generator", value)
        return digest([bits.get_state(legacy=False) if hasattr(bits, "get_state") else bits.state])
    if isinstance(value, SEQUENCES):
        return [_outline(item) for item in value]
    return [(_outline(key), _outline(item)) for held in named_contents(value) for key, item in held.items()]


def _outline(item: Any) -> Any:
    return repr(item) if isinstance(item, ATOMS) else (type(item), getattr(item, "shape", None))


def _same_numbers(first: np.ndarray, second: np.ndarray) -> bool:
    if first.dtype.kind not in "fc":
        return first.dtype.kind not in "biu" or np.array_equal(first, second)
    return np.array_equal(first, second) or np.array_equal(first, second, equal_nan=True)
