"""Replacing a file in one step."""

import os
import re
import secrets
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

if sys.platform != "win32":
    import fcntl

_DRAFT = re.compile(r"\.jaxsde-[0-9a-f]{16}\.partial")
_OPEN_FILES = "/proc/self/fd"
_SECONDS_TO_LOCK = 60


@contextmanager
def replacing(file: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary stream whose content replaces `file` once the block ends without an error.

    After a race, a kill or a full disk the file is whole, old or new. It keeps its permissions,
    and a symbolic link stays a link. A pipe or a device cannot be replaced, and is written to.
    """
    try:
        old = os.stat(file) if os.path.exists(file) else None
        in_place = old is not None and not stat.S_ISREG(old.st_mode)
        with open(file, "wb") if in_place else _draft(os.path.realpath(file), old) as stream:
            yield stream
    except OSError as error:
        if error.errno is None:
            raise
        # The draft's name would mean nothing to the caller.
        raise OSError(error.errno, error.strerror, os.fspath(file)) from None


@contextmanager
def _draft(target: str, old: os.stat_result | None) -> Iterator[BinaryIO]:
    folder = os.path.dirname(target)
    draft = os.path.join(folder, f".jaxsde-{secrets.token_hex(8)}.partial")
    nameless = _open_nameless(folder)
    try:
        with open(draft, "xb") if nameless is None else open(nameless, "wb") as stream:
            _lock(stream.fileno())
            if old is not None:
                _copy_permissions(old, stream.fileno())
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
            if nameless is not None:
                with suppress(FileExistsError):
                    _give_name(nameless, target)
                    return
                _give_name(nameless, draft)
            if sys.platform == "win32":
                stream.close()  # It cannot rename an open file.
            os.replace(draft, target)
    finally:
        with suppress(FileNotFoundError):
            os.unlink(draft)
    _remove_abandoned_drafts(folder)


def _open_nameless(folder: str) -> int | None:
    """A file that vanishes with its process, which most of Linux's file systems offer."""
    if sys.platform == "linux" and os.path.isdir(_OPEN_FILES):
        with suppress(OSError, AttributeError):
            return os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666)
    return None


def _give_name(descriptor: int, name: str) -> None:
    # Python follows the link only if it is given a `src_dir_fd`, which a full path ignores.
    os.link(f"{_OPEN_FILES}/{descriptor}", name, src_dir_fd=descriptor)


def _copy_permissions(old: os.stat_result, descriptor: int) -> None:
    """As far as the user and the file system are able."""
    if sys.platform != "win32":
        for owner in (-1, old.st_gid), (old.st_uid, -1):
            with suppress(OSError):
                os.fchown(descriptor, *owner)
        with suppress(OSError):
            os.fchmod(descriptor, stat.S_IMODE(old.st_mode))


def _lock(descriptor: int) -> bool:
    """Whether the lock was had. It lasts until the file is closed or the process dies."""
    if sys.platform != "win32":
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
    return False


def _remove_abandoned_drafts(folder: str) -> None:
    with suppress(OSError):
        for name in filter(_DRAFT.fullmatch, os.listdir(folder)):
            with suppress(OSError), open(os.path.join(folder, name), "r+b") as draft:
                found = os.fstat(draft.fileno())
                just_made = not found.st_size and time.time() - found.st_mtime < _SECONDS_TO_LOCK
                if not just_made and _lock(draft.fileno()):
                    os.unlink(draft.name)
