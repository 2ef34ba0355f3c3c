"""Replacing a file so that a kill, a Ctrl-C or a full disk leaves the old one whole."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from batlab.io.interrupts import interruptible


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A fresh file beside `path`, which takes its place if the block succeeds."""
    final = path.resolve()  # a link keeps pointing at the file
    temporary = final.with_name(f".batlab-{secrets.token_hex(6)}.tmp")
    try:
        if not final.parent.is_dir():
            raise FileNotFoundError(errno.ENOENT, f"the folder {path.parent} does not exist")
        if final.exists() and not os.access(final, os.W_OK):
            raise PermissionError(errno.EACCES, "the file is read-only")
        temporary.touch(exist_ok=False)
        with interruptible():
            yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        with suppress(OSError):  # no old file, or a file system without permissions
            shutil.copymode(final, temporary)
        temporary.replace(final)
    except OSError as error:
        reason = (error.strerror or str(error)).rstrip(".")
        message = f"Could not save {path}: {reason}. No file was changed."
        raise (OSError(error.errno, message) if error.errno else OSError(message)) from error
    finally:
        with suppress(OSError):
            temporary.unlink()
