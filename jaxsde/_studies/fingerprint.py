"""Telling one trial from another by its program."""

import hashlib
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.extend.core import Literal
from jaxtyping import PRNGKeyArray

from .._version import VERSION


def fingerprint(trial: Callable[[PRNGKeyArray], Any], key: PRNGKeyArray) -> dict[str, str]:
    """A hash of the trial's operations and constants, under the versions for which it holds."""
    program = eqx.filter_make_jaxpr(lambda key: trial(key))(key)[0]
    digest = hashlib.sha256(" ".join(sorted(_marks(program))).encode()).hexdigest()
    return {f"jaxsde {VERSION}, jax {jax.__version__}": digest}


def _marks(program: Any) -> Iterator[str]:
    yield from map(_size, getattr(program, "consts", ()))
    for step in program.eqns:
        yield f"{step.primitive.name}{[getattr(x.aval, 'shape', ()) for x in step.outvars]}"
        yield from (_size(x.val) for x in step.invars if isinstance(x, Literal))
        for inner in jax.tree.leaves(step.params):
            if hasattr(inner, "eqns"):
                yield from _marks(inner)


def _size(constant: Any) -> str:
    """Rounded, since another machine may compute a constant a little differently."""
    if hasattr(constant, "dtype") and jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key):
        constant = jax.random.key_data(constant)
    values = np.asarray(constant, complex).real
    values = values[np.isfinite(values)]
    return f"{np.sum(np.abs(values) * np.where(values < 0, 0.3, 0.5)):.8g}"
