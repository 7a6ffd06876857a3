"""The settings that the command makes, since it owns its process."""

import io
import os
import pathlib
import sys

import jax


def set_up() -> None:
    jax.config.update("jax_enable_x64", True)
    if "JAX_NUM_CPU_DEVICES" not in os.environ:
        cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
        jax.config.update("jax_num_cpu_devices", cores or 1)
    # Each device has a core already, and LAPACK's own threads would fight them for it.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if (folder := cache_folder()) is not None:
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def cache_folder() -> pathlib.Path | None:
    """Where compiled programs are kept between runs; None if it cannot be written."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = pathlib.Path(os.environ.get("JAX_COMPILATION_CACHE_DIR") or f"{home}/jaxsde")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None
