"""A path as a table of increments, the form that likelihoods read."""

from typing import Any, NamedTuple

import jax
from jaxtyping import Array, Bool, Float, Int

from .._numerics.arrays import namespace
from .path import Path


class Increments(NamedTuple):
    """One row for each step, with the time, state and covariates at its left end."""

    t: Float[Array, " n"]
    y: Float[Array, "n *d"]
    h: Float[Array, " n"]
    dy: Float[Array, "n *d"]
    covariates: dict[str, Float[Array, "n ..."]]
    valid: Bool[Array, " n"]
    end: Any = None  # what a filter needs of the right end
    series: Int[Array, " n"] | None = None  # which each row belongs to, if there are several

    @classmethod
    def of(cls, path: Path) -> "Increments":
        left = jax.tree.map(lambda x: x[:-1], (path.t, path.y, path.covariates))
        columns = (left[0], left[1], path.dt, path.dy, left[2])
        if (valid := path.valid) is not None:
            # A masked row may hold NaN, which a weight of zero would not keep out of a gradient.
            xp = namespace(path)
            first = xp.argmax(valid)
            columns = jax.tree.map(
                lambda x: xp.where(valid.reshape((-1,) + (1,) * (x.ndim - 1)), x, x[first]),
                columns,
            )
        return cls(*columns, path.mask, None, None if path.series is None else path.series[:-1])

    @property
    def moving(self) -> Bool[Array, " n"]:
        """The valid rows on which the state changed; rounded or stale prices often do not."""
        changed = self.dy != 0
        return self.valid & (changed.any(-1) if changed.ndim > self.valid.ndim else changed)


def masked_mean(values: Float[Array, " n"], keep: Bool[Array, " n"]) -> Float[Array, ""]:
    """The mean of the kept values, or 0 if there are none."""
    xp = namespace(values, keep)
    return xp.where(keep, values, 0).sum() / xp.maximum(keep.sum(), 1)
