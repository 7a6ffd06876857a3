"""The settings of JAX that suit a script, a notebook or the command line."""

import os
import pathlib
import re
import sys
import warnings

import jax

from ._cache import keep_programs
from ._compiler.checks import check_count, check_type

_COUNT_FLAG = r"--xla_force_host_platform_device_count=(\d+)"
_EXTRA, _LOOP_LIMIT = "--xla_backend_extra_options=", "xla_cpu_small_while_loop_byte_threshold"


def setup(
    *,
    x64: bool = True,
    cores: bool | int = True,
    cache: bool | str | os.PathLike[str] = True,
    fuse_loops: bool = True,
) -> None:
    """Turn on 64-bit mode, use every core, speed up filters, and keep compiled programs.

    Call it at the top, before anything computes with JAX. Called later, it does what can still be
    done and warns of the rest. Calling it again with the same options changes nothing. An option
    that is False leaves that setting as it is.

    Args:
        x64: Compute in float64.
        cores: The CPU cores that `batched`, `study` and `fit_each` share their paths among. True
            means all that the process may use, unless a count of CPU devices is already set, by
            `jax_num_cpu_devices`, `XLA_FLAGS` or `numpyro.set_host_device_count`.
        cache: The folder for compiled programs. True means `~/.cache/jaxsde`, unless JAX already
            has a folder, which is then left alone. It holds machine code, so it is kept private.
            It is also kept to 1 GB, and cleared of damaged entries.
        fuse_loops: Let XLA compile a loop of small operations as one, which makes a filter several
            times as fast on a CPU. It adds `xla_cpu_small_while_loop_byte_threshold` to
            `XLA_FLAGS`, unless that is there already or JAX has started.

    Example:
        >>> js.setup(cores=False, cache=False)
        >>> jnp.ones(1).dtype.name
        'float64'
    """
    check_type("x64", x64, bool, "True or False")
    check_type("fuse_loops", fuse_loops, bool, "True or False")
    if not isinstance(cores, bool):
        cores = check_count("cores", cores, most=4096)
    if not isinstance(cache, bool | str | os.PathLike):
        raise TypeError(f"`cache` must be True, False or a folder; got {cache!r}.")
    if cache:
        keep_programs(None if cache is True else pathlib.Path(cache).expanduser())
    started, missed = _has_started(), []
    if x64 and not jax.config.values["jax_enable_x64"]:
        jax.config.update("jax_enable_x64", True)
        if started:
            missed.append("the arrays and paths made so far stay in float32")
    if fuse_loops and not started and not fuses_loops():
        _fuse_loops()
    if cores and not started:
        _use_cores(cores)
    elif cores and (used := jax.local_device_count("cpu")) != (wanted := _core_count(cores)):
        missed.append(f"batches on the CPU will use {used} of the cores, and not {wanted}")
    if missed:
        warnings.warn(
            f"js.setup() came after JAX had started, so {' and '.join(missed)}. Move it to the "
            "top, straight after the imports; in a notebook, restart the kernel.",
            stacklevel=2,
        )


def _has_started() -> bool:
    """JAX has no public way to ask, but it refuses a new count of devices once it has."""
    count = jax.config.values["jax_num_cpu_devices"]
    try:
        jax.config.update("jax_num_cpu_devices", abs(count) + 1)
    except RuntimeError:
        return True
    jax.config.update("jax_num_cpu_devices", count)
    return False


def _core_count(cores: bool | int) -> int:
    if cores is not True:
        return cores
    if jax.config.values["jax_num_cpu_devices"] > 0:
        return jax.config.values["jax_num_cpu_devices"]
    if counts := re.findall(_COUNT_FLAG, os.environ.get("XLA_FLAGS", "")):
        return int(counts[-1])
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def fuses_loops() -> bool:
    """Whether XLA was asked to compile a CPU's loop of small operations as one."""
    return _LOOP_LIMIT in os.environ.get("XLA_FLAGS", "")


def _fuse_loops() -> None:
    """XLA ignores an extra option that it does not know, and reads only the last list of them."""
    flags = os.environ.get("XLA_FLAGS", "")
    if flags.strip() and not flags.lstrip().startswith("--"):
        return  # it names a file of flags
    before, extra, after = flags.rpartition(_EXTRA)
    quote = after[:1] if extra and after[:1] in "'\"" else ""
    option = f"{_LOOP_LIMIT}=1000000"
    os.environ["XLA_FLAGS"] = (
        f"{before}{extra}{quote}{option},{after.removeprefix(quote)}"
        if extra
        else f"{flags} {_EXTRA}{option}".strip()
    )


def _use_cores(cores: bool | int) -> None:
    jax.config.update("jax_num_cpu_devices", _core_count(cores))
    # Each device has a core already, and LAPACK's own threads would fight them for it.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
