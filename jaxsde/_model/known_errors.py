"""Measurement errors whose size the data give, reading by reading."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._compiler.checks import is_concrete, listing
from .._data.path import MISSING, Path
from .observation import Hidden


class KnownErrors(eqx.Module):
    """The `error` of an `Observation`: a covariate `s`, or `√(s² + error²)` if there is `extra`."""

    name: str = eqx.field(static=True)
    extra: bool = eqx.field(static=True)

    def __call__(self, t: Array, y: Array, params: PyTree, x: Mapping[str, Array]) -> Array:
        self.require(x)
        return jnp.hypot(x[self.name], params["error"]) if self.extra else x[self.name]

    def require(self, covariates: Mapping[str, Any]) -> None:
        if self.name not in covariates:
            raise ValueError(
                f"The model takes each reading's error from the covariate {self.name!r}; the data "
                f"have {listing(name for name in covariates if name != MISSING) or 'none'}. Name "
                f"their column in js.read(..., error_column=...), or pass "
                f"covariates={{{self.name!r}: ...}}."
            )


def known_errors(hidden: Hidden | None) -> KnownErrors | None:
    error = None if hidden is None else hidden.observation.error
    return error if isinstance(error, KnownErrors) else None


def check_known_errors(hidden: Hidden | None, path: Path) -> None:
    if (known := known_errors(hidden)) is None:
        return
    known.require(path.covariates)
    errors = path.covariates[known.name]
    if errors.shape not in (path.t.shape, path.y.shape):
        raise ValueError(
            f"The errors in `covariates[{known.name!r}]` have shape {errors.shape}. Give one for "
            f"each row, or one for each value of `y`, which has shape {path.y.shape}."
        )
    if is_concrete(errors) and (bad := np.argwhere(np.asarray(errors) < 0)).size:
        raise ValueError(
            f"An error is a standard deviation, but `covariates[{known.name!r}]` is negative at "
            f"{path.origin.locate(bad[0, 0])}."
        )


def with_usual_errors(
    hidden: Hidden | None, past: Path, covariates: Mapping[str, Any] | None, count: int
) -> Mapping[str, Any] | None:
    """The covariates of `count` future readings, whose errors are by default the past median."""
    if (known := known_errors(hidden)) is None or known.name in (covariates or {}):
        return covariates
    errors = past.covariates[known.name]
    xp: Any = np if is_concrete(errors) else jnp
    usual = xp.nanmedian(xp.asarray(errors), axis=0)
    return {**(covariates or {}), known.name: xp.broadcast_to(usual, (count, *usual.shape))}
