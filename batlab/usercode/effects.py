"""Find what a function writes to, by calling a copy of it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from batlab.usercode import kinds
from batlab.usercode.copier import Snapshot


class Effects(NamedTuple):
    written: frozenset[int]  # the ids of the user's objects, which must stay shared to behave as in Python
    random: bool  # it draws from a random generator


def find_effects(snapshot: Snapshot, call: Callable[[], object]) -> Effects:
    """Run `call`, which uses the snapshot's functions, twice.

    An object's attributes that take the same values on every call are scratch space, and stay private.
    """
    watched = [pair for pair in snapshot.mutable if not isinstance(pair[1], np.ndarray)]
    states = [[kinds.state(twin) for _, twin in watched]]
    for _ in range(2):
        call()
        states.append([kinds.state(twin) for _, twin in watched])
    changed = [
        original
        for (original, twin), before, between, after in zip(watched, *states)
        if between != after or (before != between and isinstance(twin, dict | list | set))
    ]
    for original, twin in snapshot.mutable:
        if type(twin) is np.ndarray and twin is not original and not _same_bytes(original, twin):
            changed.append(original)
    random = any(isinstance(item, kinds.GENERATORS) for item in changed)
    return Effects(frozenset(snapshot.written | {id(item) for item in changed}), random)


def _same_bytes(first: np.ndarray, second: np.ndarray) -> bool:
    if first.dtype.kind not in "fc":
        return first.dtype.kind not in "biu" or np.array_equal(first, second)
    return np.array_equal(first, second) or bool(
        np.all((first == second) | np.isnan(first) & np.isnan(second))
    )
