"""The weaker hash of a trial that checkpoints of release 0.1.0 hold."""

import hashlib
import os
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.extend.core import Literal
from jaxtyping import PRNGKeyArray

from .program import as_numbers, steps

_STUDIES = os.path.dirname(__file__) + os.sep
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def contradicts(stored: dict[str, Any], trial: Callable[..., Any], key: PRNGKeyArray) -> bool:
    """Whether such a hash shows another trial. It cannot if the trial runs jaxsde's newer code."""
    if (digest := stored.get(f"jaxsde 0.1.0, jax {jax.__version__}")) is None:
        return False
    program = eqx.filter_make_jaxpr(lambda key: trial(key))(key)[0]
    if digest == hashlib.sha256(" ".join(sorted(_marks(program))).encode()).hexdigest():
        return False
    for step in steps(program):
        if (traceback := step.source_info.traceback) is None:
            return False
        for frame in traceback.frames:
            if frame.file_name.startswith(_PACKAGE) and not frame.file_name.startswith(_STUDIES):
                return False
    return True


def _marks(program: Any) -> Iterator[str]:
    yield from map(_size, getattr(program, "consts", ()))
    for step in program.eqns:
        yield f"{step.primitive.name}{[getattr(x.aval, 'shape', ()) for x in step.outvars]}"
        yield from (_size(x.val) for x in step.invars if isinstance(x, Literal))
        for inner in jax.tree.leaves(step.params):
            if hasattr(inner, "eqns"):
                yield from _marks(inner)


def _size(constant: Any) -> str:
    values = as_numbers(constant).astype(complex).real
    values = values[np.isfinite(values)]
    return f"{np.sum(np.abs(values) * np.where(values < 0, 0.3, 0.5)):.8g}"
