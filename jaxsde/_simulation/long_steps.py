"""Whether a step is too long for Euler's scheme, judged on the host from the drift's slopes.

Where the drift has the eigenvalue `λ`, a step of `h` multiplies a small displacement by `1 + hλ`,
and the process by `exp(hλ)`.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._compiler.programs import jit
from .._data.finding import Cause, Finding
from .._data.path import Path
from .._model.sde import SDE

_MOST_SAMPLES, _MOST_WORK = 64, 2e6
_ERROR = 0.05  # the relative error allowed in a variance, or in the log of a growth


class Rates(NamedTuple):
    """The drift's eigenvalues at a sample of a path's steps."""

    values: np.ndarray
    dt: np.ndarray
    counts: np.ndarray  # of the steps that each stands for

    def substeps_needed(self) -> int:
        """So that the relative error `h |λ|²/2` builds up to little in the time that it lasts."""
        duration, size = self.counts @ self.dt, np.abs(self.values)
        lasting = 1 / np.maximum(-self.values.real, 1 / duration)
        needed = (self.dt[:, None] * size**2 * lasting / (2 * _ERROR)).max(1)
        typical = np.quantile(needed, 0.9, weights=self.counts, method="inverted_cdf")
        return math.ceil(np.clip(max(typical, (self.dt[:, None] * size).max()), 1, 1e15))

    def long_step(self, substeps: int) -> Finding | None:
        """Not None if most steps overshoot, or if the scheme adds growth of its own."""
        z = self.values * self.dt[:, None] / substeps
        with np.errstate(divide="ignore"):
            false_growth = np.log(np.abs(1 + z)) - z.real - np.abs(z.real) / 2
        growth = substeps * self.counts @ np.maximum(false_growth.max(1), 0)
        overshooting = self.counts @ (z.real < -1).any(1) > self.counts.sum() / 2
        if growth < 1 and not overshooting:
            return None
        row = np.abs(z).max(1).argmax()
        step, needed = self.dt[row] / substeps, max(self.substeps_needed(), 2 * substeps)
        return Finding(
            Cause.LONG_STEPS,
            text=f"A step of {step:.3g} is too long for Euler's scheme, since this drift acts "
            f"within a time of {1 / np.abs(self.values[row]).max():.3g}.",
            harm="The simulated values swing too widely, and may explode.",
            cure=f"Pass substeps={needed}, or use closer times.",
        )


def rates_along(model: SDE, params: PyTree, path: Path, substeps: int) -> Rates:
    """At evenly spread steps, the longest step and the largest move."""
    dt = np.asarray(path.dt, float)
    y, moves = (np.asarray(x).reshape(len(x), -1) for x in (path.y, path.dy))
    moves = np.nan_to_num(np.abs(moves), nan=0, posinf=0)
    # The number of rows does not depend on the path's length, so one program serves all.
    spread = int(np.clip(_MOST_WORK / y.shape[1] ** 3, 1, _MOST_SAMPLES))
    even = (np.arange(spread) + 0.5) * len(dt) / spread
    rows = np.r_[even.astype(int), dt.argmax(), moves.max(1).argmax()]
    odd = np.isin(rows[-2:], rows[:-2], invert=True) & [True, rows[-2] != rows[-1]]
    counts = np.r_[np.full(spread, (len(dt) - odd.sum()) / spread), odd]
    # Slopes over a typical move need no derivative, and are finite where the drift jumps.
    reach = np.maximum(np.median(moves[rows], axis=0) / substeps**0.5, 1e-3 * np.abs(y[rows]))
    t, x = jax.tree.map(lambda column: np.asarray(column)[rows], (path.t, path.covariates))
    slopes = _slopes(model, params, t, y[rows], x, reach.astype(y.dtype), path.y.shape[1:])
    finite = np.nan_to_num(np.asarray(slopes, float), nan=0, posinf=0, neginf=0)
    return Rates(np.linalg.eigvals(np.clip(finite, -1e100, 1e100)), dt[rows], counts)


@jit
def _slopes(
    model: SDE, params: PyTree, t: Array, y: Array, x: PyTree, reach: Array, shape: tuple[int, ...]
) -> Array:
    def at(t: Array, y: Array, x: PyTree, reach: Array) -> Array:
        states = y[None] + jnp.pad(jnp.diag(reach), ((1, 0), (0, 0)))
        drifts = jax.vmap(lambda s: model.coefficients(t, s.reshape(shape), params, x)[0])(states)
        drifts = drifts.reshape(states.shape)
        return (drifts[1:] - drifts[:1]) / reach[:, None]

    return jax.vmap(at)(t, y, x, reach)
