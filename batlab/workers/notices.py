"""Collecting the warnings of one thread, so that they do not surface in an unrelated notebook cell."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple


class Notice(NamedTuple):
    """A warning that has not been shown yet, in the order of `warnings.warn_explicit`'s arguments."""

    text: str
    category: type[Warning]
    filename: str
    line: int


_thread = threading.local()


def report(notice: Notice) -> None:
    """Hand a warning to this thread's collector, or issue it if there is none."""
    collect = getattr(_thread, "collect", None)
    if collect is None:
        warnings.warn_explicit(*notice)
    else:
        collect(notice)


@cache
def _install() -> None:
    # catch_warnings and showwarning are process-wide and any other thread may swap them at any time.
    # Every warning that passes the filters goes through this function, which they leave alone.
    show = warnings._showwarnmsg  # type: ignore[attr-defined]

    def route(warning: warnings.WarningMessage) -> None:
        if getattr(_thread, "collect", None) is None:
            show(warning)
        else:
            report(Notice(str(warning.message), warning.category, warning.filename, warning.lineno))

    warnings._showwarnmsg = route  # type: ignore[attr-defined]


@contextmanager
def collecting(collect: Callable[[Notice], None]) -> Iterator[None]:
    """Send the warnings issued in this thread, and only those, to `collect`."""
    _install()
    previous = getattr(_thread, "collect", None)
    _thread.collect = collect
    try:
        yield
    finally:
        _thread.collect = previous


@contextmanager
def gathered() -> Iterator[dict[Notice, None]]:
    """This thread's distinct warnings, even those that Python would hold back as shown before."""
    warnings._filters_mutated()  # type: ignore[attr-defined]
    notices: dict[Notice, None] = {}
    with collecting(notices.setdefault):
        yield notices
