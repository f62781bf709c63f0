"""Writes files so that a crash leaves the old one or the new one, never half of either."""

import os
import re
from collections.abc import Iterable
from contextlib import suppress

from monitor.text.files import Path


def _scratch_in(folder: Path) -> str:
    return os.path.join(folder, f".{os.urandom(8).hex()}.part")


def is_scratch(name: str) -> bool:
    """Whether this is the name of a file that is being written, or that a crash left half written."""
    return bool(re.fullmatch(r"\.[0-9a-f]{16}\.part", name))


def write_atomically(path: Path, pieces: Iterable[bytes]) -> None:
    """Durable when it returns. A device or a pipe is simply written to."""
    if os.path.exists(path) and not os.path.isfile(path):
        with open(path, "wb") as file:
            file.writelines(pieces)
        return
    folder, _ = os.path.split(target := os.path.realpath(path))
    scratch = _scratch_in(folder)
    try:
        with open(scratch, "xb") as file:
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        os.replace(scratch, target)
    except BaseException as error:
        with suppress(OSError):
            os.unlink(scratch)
        if isinstance(error, OSError) and error.filename in (None, scratch):
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        raise
    with suppress(OSError):  # not every file system can sync a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def check_writable(folder: Path) -> None:
    """Raises OSError, naming the folder, unless a file can be made in it."""
    probe = _scratch_in(folder)
    try:
        open(probe, "xb").close()
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(folder)) from None
    os.unlink(probe)
