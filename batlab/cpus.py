"""How many threads this process may keep busy."""

from functools import cache


@cache
def available_cpus() -> int:
    """The CPU count within the affinity mask and the container's quota."""
    from loky import cpu_count

    return max(1, int(cpu_count()))
