"""Making sure that a Ctrl-C arrives.

Python ignores an exception in a finaliser or a weak reference's callback, of which h5py and imports run many,
and HDF5 turns one in a file's methods into an error of its own.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def interruptible(*, hold: bool = False) -> Iterator[None]:
    """After a Ctrl-C the block ends in its KeyboardInterrupt. With `hold`, it runs to its end first."""
    previous, raised = signal.getsignal(signal.SIGINT), []
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return

    def handler(*arguments: Any) -> None:
        try:
            previous(*arguments)
        except BaseException as interrupt:
            raised.append(interrupt)
            if not hold:
                raise

    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if raised:
            raise raised[0] from None
