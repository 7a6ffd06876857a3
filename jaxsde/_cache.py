"""The folder in which JAX keeps compiled programs between runs.

JAX's own size limit locks the folder and lists it at every write, and JAX never replaces a
damaged entry. So the folder is tidied here: at the start, and now and then as it grows.
"""

import importlib
import itertools
import os
import time
import warnings
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache import compilation_cache

MOST_BYTES = 10**9
_WRITES_BETWEEN_TRIMS = 100
_THRESHOLD, _JAXS_THRESHOLD = "jax_persistent_cache_min_compile_time_secs", 1.0
_ZSTANDARD = b"\x28\xb5\x2f\xfd"

_FOLDERS: list[Path] = []  # that `setup` has chosen
_WRITES = itertools.count(1)


def keep_programs(chosen: Path | None) -> None:
    """In this folder; or in the usual one, unless the user has set JAX's cache."""
    settings = jax.config.values
    if chosen is None and (
        settings["jax_compilation_cache_dir"] or not settings["jax_enable_compilation_cache"]
    ):
        return
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    try:
        folder = _private(chosen or Path(home, "jaxsde"), is_ours=chosen is None)
    except OSError as error:
        if chosen is not None:
            raise ValueError(
                f"`cache` must be a folder that can be written; got {chosen} ({error})."
            ) from None
        if error.errno is None:  # a home that is merely read-only needs no warning
            warnings.warn(f"Compiled programs will not be kept: {error}.", stacklevel=3)
        return
    _trim(folder)
    _remove_damaged(folder)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    if settings[_THRESHOLD] == _JAXS_THRESHOLD and _THRESHOLD.upper() not in os.environ:
        jax.config.update(_THRESHOLD, 0)
    # JAX looks for a cache only once, at its first compilation.
    compilation_cache.reset_cache()
    if not _FOLDERS:
        jax.monitoring.register_event_listener(_on_event)
    _FOLDERS.append(folder)


def _private(folder: Path, *, is_ours: bool) -> Path:
    """The folder, closed to other users; or one inside it, if it is not ours to close."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if hasattr(os, "getuid"):
        status = folder.stat()
        is_open, is_foreign = status.st_mode & 0o077, status.st_uid != os.getuid()
        if not is_ours and (is_open or is_foreign):
            return _private(folder / f"jaxsde-{os.getuid()}", is_ours=True)
        if is_foreign:
            raise OSError(f"{folder} belongs to another user")
        if is_open:
            folder.chmod(status.st_mode & 0o700)
        if status.st_mode & 0o022:  # anyone may have put a program there
            for file, _ in _entries(folder):
                _remove(file)
    if not os.access(folder, os.W_OK):
        raise PermissionError(13, "Permission denied", str(folder))
    return folder


def _entries(folder: Path) -> list[tuple[Path, os.stat_result]]:
    found = []
    for file in folder.glob("*-cache"):
        with suppress(OSError):  # another process may be tidying too
            found.append((file, file.stat()))
    return found


def _remove(file: Path) -> None:
    with suppress(OSError):
        file.unlink()
        file.with_name(file.name.removesuffix("-cache") + "-atime").unlink()


def _remove_damaged(folder: Path) -> None:
    """Those that cannot be unpacked, among the entries that have changed since the last look."""
    # A file system's clock may run behind this one, or tick coarsely.
    stamp, now = folder / "checked", time.time() - 60
    with suppress(OSError):
        last = stamp.stat().st_mtime if stamp.exists() else 0
        for file, status in _entries(folder):
            if status.st_ctime >= last and not _is_whole(file):
                _remove(file)
        stamp.touch()
        os.utime(stamp, (now, now))


def _is_whole(file: Path) -> bool:
    try:
        packed = file.read_bytes()
        (_zstandard() if packed.startswith(_ZSTANDARD) else zlib).decompress(packed)
    except Exception:  # each library has errors of its own
        return False
    return True


def _zstandard() -> Any:
    """JAX prefers it to zlib, where it is installed."""
    try:
        return importlib.import_module("compression.zstd")
    except ImportError:
        return importlib.import_module("zstandard")


def _trim(folder: Path) -> None:
    """Keep the entries that were used last, unless the user has given JAX a limit to apply."""
    if jax.config.values["jax_compilation_cache_max_size"] != -1:
        return
    entries, total = _entries(folder), 0
    for file, status in sorted(entries, key=lambda x: -max(x[1].st_atime, x[1].st_mtime)):
        if (total := total + status.st_size) > MOST_BYTES:
            _remove(file)


def _on_event(event: str, **_: Any) -> None:
    is_write = event == "/jax/compilation_cache/cache_misses"
    if is_write and next(_WRITES) % _WRITES_BETWEEN_TRIMS == 0:
        _trim(_FOLDERS[-1])
