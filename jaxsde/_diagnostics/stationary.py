"""The potential and the stationary density that a fitted model of one state implies."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._compiler.compiled import compiled
from .._data.path import Path
from .._inference.result import Estimate
from .._model.domain import limits
from .._model.layout import Layout
from .._model.sde import SDE

_INNER, _OUTER = 801, 2000  # points across the data, and in each tail
_REACH = 1e8  # of a tail, in ranges of the data
_NEGLIGIBLE = 0.01  # the share of the mass that the far tenth of a tail may hold


class Landscape(NamedTuple):
    """On an even grid a little wider than the data. `density` is None if there is none."""

    states: np.ndarray
    potential: np.ndarray
    potential_stderr: np.ndarray
    density: np.ndarray | None


def landscape(model: SDE, path: Path, fit: Estimate) -> Landscape:
    """`U = −∫ b dy`, zero at its lowest, and the density `∝ exp(∫ 2b/σ² dy)/σ²`."""
    if path.y.ndim > 1 or model.covariates:
        raise ValueError("A potential or a stationary density needs one state, and no covariates.")
    if model.hidden is not None and model.hidden.observation.value is not None:
        raise ValueError("A potential or a stationary density needs a state that is itself seen.")
    y = np.asarray(path.y, float)[1:][np.asarray(path.mask)]
    states, inner = _grid(y, *(end.item() for end in limits(model.domain, ())))
    times = np.quantile(np.asarray(path.t, float), [0, 0.381966, 0.707107])
    found = _coefficients(model, fit.layout, fit.theta, times, states, states[inner])
    drifts, diffusions, slopes = (np.asarray(x, float) for x in found)
    for values in drifts[:, inner], diffusions[:, inner]:
        if not np.allclose(values, values[:1], rtol=1e-6, atol=0, equal_nan=True):
            raise ValueError("The model changes with time, so it has no potential or density.")
    x, potential = states[inner], -_integral(np.nan_to_num(drifts[0, inner]), states[inner])
    lowest = np.argmin(potential)
    gradient = _integral(np.nan_to_num(slopes), x)
    gradient -= gradient[lowest]
    cov = np.nan if fit.cov is None else np.asarray(fit.cov, float)
    with np.errstate(all="ignore"):
        moving = np.where(np.outer(gradient.any(0), gradient.any(0)), cov, 0)
        stderr = np.sqrt(np.einsum("ij,jk,ik->i", gradient, moving, gradient))
        middle = np.searchsorted(states, np.median(y))
        density = _density(states, drifts[0], diffusions[0], middle)
    potential = np.where(np.isfinite(drifts[0, inner]), potential - potential[lowest], np.nan)
    return Landscape(x, potential, stderr, None if density is None else density[inner])


def _grid(y: np.ndarray, low: float, high: float) -> tuple[np.ndarray, slice]:
    """Even across the data, and then geometric towards each end of the domain."""
    span = np.ptp(y)
    first = max(y.min() - 0.15 * span, low + 0.1 * (y.min() - low) if low > -np.inf else low)
    last = min(y.max() + 0.15 * span, high - 0.1 * (high - y.max()) if high < np.inf else high)

    def tail(start: float, end: float) -> np.ndarray:
        growth = np.geomspace(1, _REACH, _OUTER + 1)[1:]
        if np.isfinite(end):
            return end + (start - end) / growth
        return start + np.sign(end) * span / 8 * (growth - 1)

    parts = tail(first, low)[::-1], np.linspace(first, last, _INNER), tail(last, high)
    return np.concatenate(parts), slice(_OUTER, _OUTER + _INNER)


@compiled
def _coefficients(
    model: SDE, layout: Layout, theta: Array, times: Any, states: Any, inner: Any
) -> tuple[Array, Array, Array]:
    """The drift and diffusion by time and state, and the drift's slopes in the parameters."""

    def at(theta: Array, t: Array, states: Array) -> tuple[Array, Array]:
        params = layout.unpack(theta)
        params = {name: params[name] for name in model.names} if model.names else params
        drift, root = jax.vmap(lambda y: model.coefficients(t, y, params))(states)
        return drift, root if root.ndim == 1 else jnp.linalg.norm(
            root.reshape(len(states), -1), axis=1
        )

    drifts, diffusions = jax.vmap(lambda t: at(theta, t, states))(times)
    return drifts, diffusions, jax.jacfwd(lambda theta: at(theta, times[0], inner)[0])(theta)


def _density(x: np.ndarray, drift: np.ndarray, root: np.ndarray, middle: int) -> np.ndarray | None:
    pull = 2 * drift / root**2
    # The process stays between the nearest states at which it is undefined or has no noise.
    walls = np.flatnonzero(~np.isfinite(pull) | (np.sign(root) != np.sign(root[middle])))
    first, last = max(walls[walls < middle], default=-1), min(walls[walls > middle], default=len(x))
    if middle in walls:
        return None
    log = np.full(len(x), -np.inf)
    for side in slice(middle, last), slice(middle, first if first >= 0 else None, -1):
        log[side] = _integral(pull[side], x[side]) - np.log(root[side] ** 2)
    shape = np.exp(log - log.max())
    mass = _integral(shape, x)
    far = mass[_OUTER // 10] + mass[-1] - mass[-_OUTER // 10]
    at_wall = np.argmax(log) in (first + 1, last - 1) and (first >= 0 or last < len(x))
    return shape / mass[-1] if far < _NEGLIGIBLE * mass[-1] and not at_wall else None


def _integral(values: np.ndarray, x: np.ndarray) -> np.ndarray:
    from scipy.integrate import cumulative_trapezoid

    return cumulative_trapezoid(values, x, axis=0, initial=0)
