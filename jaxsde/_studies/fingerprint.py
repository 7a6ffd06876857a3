"""Telling one trial from another by its program, in any process."""

import functools
import sys
import types
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from .._version import VERSION
from .program import Program, as_numbers, digest


def _source_checksum() -> str:
    """The code can change while the version's number does not, as between two releases."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return f"{zlib.crc32(b''.join(file.read_bytes() for file in files)):08x}"


# A fingerprint says nothing under other versions, which trace the same trial differently.
VERSIONS = (
    f"jaxsde {VERSION}+{_source_checksum()}, jax {jax.__version__}, {sys.implementation.cache_tag}"
)


def fingerprint(trial: Callable[[PRNGKeyArray], Any], key: PRNGKeyArray) -> dict[str, Any]:
    """What a checkpoint stores of a trial, for `is_same`."""
    program = Program(jax.make_jaxpr(trial)(key))
    constants = [as_numbers(constant) for constant in program.constants]
    floats = [x for x in constants if jnp.issubdtype(x.dtype, jnp.floating)]
    others = [x for x in constants if not jnp.issubdtype(x.dtype, jnp.floating)]
    # A callback that returns nothing cannot change a result.
    callbacks = [step.params["callback"] for step in program.callbacks if step.outvars]
    functions = tuple(getattr(callback, "callback_func", callback) for callback in callbacks)
    stream = np.asarray(jax.random.bits(key, (4,), np.uint32))  # JAX has settings that change it
    return {
        "exact": digest([program.operations, stream, *others, *_of_python(functions, set())]),
        "floats": digest(floats),
        "sums": np.array([_weighted_sum(x) for x in floats]).reshape(-1, 2),
        "callbacks": len(callbacks),
    }


def is_same(old: dict[str, Any], new: dict[str, Any]) -> bool | None:
    """Whether two fingerprints are of one trial; None if only results can tell.

    Another machine may compute a constant a little differently, and a callback may read anything.
    """
    if old["exact"] != new["exact"] or old["sums"].shape != new["sums"].shape:
        return False
    if old["floats"] == new["floats"]:
        return None if new["callbacks"] else True
    (before, _), (now, rounding) = old["sums"].T, new["sums"].T
    return None if np.all(np.abs(before - now) <= rounding) else False


def _weighted_sum(constant: np.ndarray) -> tuple[float, float]:
    """A sum that depends on the order of the entries, and how far rounding might move it."""
    values = np.nan_to_num(constant.astype(float).ravel(), nan=1e200, posinf=2e200, neginf=3e200)
    terms = values / (1 + values.size) * np.sin(np.arange(1.0, values.size + 1))
    return terms.sum(), float(jnp.finfo(constant.dtype).eps) ** 0.75 * np.abs(terms).sum()


def _of_python(value: Any, seen: set[types.FunctionType]) -> Iterator[str | np.ndarray]:
    """Code, and the numbers, arrays and functions that it reads by name.

    Lists, dicts and other objects are left out, since they often hold logs and caches.
    """
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        if not isinstance(value, jax.core.Tracer) and value.dtype != object:
            yield as_numbers(value)
    elif isinstance(value, str | bytes | int | float | complex | np.ufunc):
        yield repr(value)
    elif isinstance(value, types.BuiltinFunctionType):
        yield value.__name__
    elif isinstance(value, types.CodeType):
        yield from _of_python((value.co_code, value.co_names, value.co_consts), seen)
    elif isinstance(value, functools.partial):
        yield from _of_python((value.func, value.args, *sorted(value.keywords.items())), seen)
    elif isinstance(value, types.MethodType):
        yield from _of_python(value.__func__, seen)
    elif isinstance(value, types.FunctionType) and value not in seen:
        seen.add(value)
        yield from _of_python((value.__code__, *_read_by(value)), seen)
    elif isinstance(value, tuple):
        for item in value:
            yield from _of_python(item, seen)


def _read_by(function: types.FunctionType) -> Iterator[Any]:
    yield function.__defaults__, *(function.__kwdefaults__ or {}).values()
    for cell in function.__closure__ or ():
        if cell != types.CellType():
            yield cell.cell_contents
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        # Another module's function is known by its name, which keeps libraries' insides out.
        if getattr(value, "__globals__", function.__globals__) is function.__globals__:
            yield value
