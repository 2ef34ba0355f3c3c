"""Seeds, and the independent Philox streams that split off from them."""

import hashlib
import secrets

import numpy as np

_SEED_LIMIT = 1 << 128  # the size of a Philox4x64 key


def resolve_seed(seed: int | None) -> int:
    """The user's seed, checked, or a fresh one to record."""
    if seed is None:
        return secrets.randbits(63)
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or not 0 <= int(seed) < _SEED_LIMIT:
        raise ValueError(f"seed must be a whole number from 0 to 2**128 - 1, or None, not {seed!r}.")
    return int(seed)


def split_seed(seed: int, *path: str | int) -> int:
    """The key of the stream that `path` names below `seed`, such as ("calibration", 17)."""
    text = "/".join(str(part) for part in (seed, *path))
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=16).digest(), "little")


def generator(seed: int, *path: str | int) -> np.random.Generator:
    """A NumPy generator on the stream that `path` names below `seed`."""
    return np.random.Generator(np.random.Philox(key=split_seed(seed, *path)))
