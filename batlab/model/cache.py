"""A cache for what is costly to make and can be made again."""


class Cache(dict):
    """A dict that arrives empty when it is pickled or copied, as machine code cannot travel."""

    def __reduce__(self) -> tuple:
        return Cache, ()
