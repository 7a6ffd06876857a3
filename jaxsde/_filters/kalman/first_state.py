"""The law of the hidden state when a filter starts."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ..._compiler.checks import written_in_jax
from ..._compiler.dependence import depends_on
from ..._model.domain import limits
from ..._model.sde import Scalar
from ..._numerics.conditioning import Normal, condition
from ..._numerics.matrices import cholesky, product, solve
from ..._numerics.special import generic_point
from ..._schemes.dynamics import Dynamics

Vector = Float[Array, " k"]
Read = Callable[[Vector], Float[Array, " m"]]

_INVERSIONS, _HALVINGS = 16, 24
_STRETCHES = 8 ** (0.618 * np.arange(_INVERSIONS) % 1)  # so that no two tries are alike
_FAR_AND_NEAR = np.append(0, np.outer(8.0 ** np.arange(-1, 11), [1, -1]))


def given_law(function: Callable[[PyTree], Any], params: PyTree, size: int) -> Normal:
    with written_in_jax("initial"):
        found = function(params)
    if not (isinstance(found, tuple | list) and len(found) == 2):
        raise ValueError("`initial` must return a pair: the mean and the covariance.")
    mean, cov = (jnp.asarray(part, float) for part in found)
    if mean.shape not in ((), (size,)) or cov.shape not in ((), (size,), (size, size)):
        raise ValueError(
            f"`initial` returned a mean of shape {mean.shape} and a covariance of shape "
            f"{cov.shape}, for {size} hidden state{'s' if size > 1 else ''}."
        )
    variances = cov if cov.ndim == 2 else jnp.diag(jnp.broadcast_to(cov, size))
    return Normal(jnp.broadcast_to(mean, size), variances)


def stationary_law(dynamics: Dynamics, t: Scalar, x: Any) -> Normal:
    """The moments that do not move, for an affine drift; NaN if the state does not settle."""
    shape = dynamics.example[1].shape
    size, zero = int(np.prod(shape)), jnp.zeros(shape)
    slope = jnp.atleast_2d(dynamics.slope(t, zero, x))
    mean = -solve(slope, dynamics.drift(t, zero, x).reshape(-1, 1))[:, 0]
    upper, places = np.triu_indices(size), np.zeros((size, size), int)
    places[upper] = places.T[upper] = np.arange(len(upper[0]))

    def growth(entries: Array) -> Array:
        cov = entries[places].reshape(2 * shape)
        return jnp.atleast_2d(dynamics.rates(t, mean.reshape(shape), cov, x).cov)[upper]

    none = jnp.zeros(len(upper[0]))
    sources = jnp.stack([growth(none), jnp.eye(size)[upper]], 1)
    cov, witness = (x[places] for x in -solve(jax.jacfwd(growth)(none), sources).T)
    # By Lyapunov's theorem, the state settles if and only if the witness is positive.
    settles = jnp.isfinite(cholesky(jax.lax.stop_gradient(witness))).all()
    return Normal(mean, jnp.where(settles, cov, jnp.nan))


def generic_state(dynamics: Dynamics) -> Vector:
    """A point of the domain with no special values."""
    shape = dynamics.example[1].shape
    low, high = (end.ravel() for end in limits(dynamics.model.domain, shape))
    inner = generic_point(low.shape)
    with np.errstate(invalid="ignore"):
        within = np.where(np.isfinite(high), low + inner * (high - low), low + inner)
    point = np.where(np.isfinite(low), within, np.where(np.isfinite(high), high - inner, inner))
    return jnp.asarray(point, float)


def state_that_reads(read: Read, value: Array, unit: Array, guess: Vector) -> Vector:
    """Where `read` gives `value`, by Gauss-Newton steps. What it does not see stays at `guess`."""

    def step(state: Vector) -> Vector:
        slope = jax.jacfwd(read)(state)
        reach = ((jax.lax.stop_gradient(slope) / unit[:, None]) ** 2).sum(0)
        law = Normal(jnp.zeros_like(state), jnp.diag(jnp.where(reach > 0, 1 / reach, 0)))
        slack = jnp.finfo(unit.dtype).eps * 1e3 * unit**2
        return condition(law, slope, slack, value - read(state)).law.mean

    def closer(state: Vector, stretch: Array) -> tuple[Vector, None]:
        move, lengths = step(state), jnp.append(0.5 ** jnp.arange(_HALVINGS), 0)
        # Where the reading is flat, as below a floor, its slope gives no direction to go in.
        is_flat = ~(jnp.abs(jax.jacfwd(read)(state)) > 0).any()
        lengths, move = (
            jnp.where(is_flat, stretch * _FAR_AND_NEAR.astype(unit.dtype), lengths),
            jnp.where(is_flat, 1, move),
        )
        trials = state[None] + lengths[:, None] * move[None]
        trials = trials.at[-1].set(jnp.where(is_flat, value.mean(), trials[-1]))
        found = jax.vmap(read)(trials)
        misses = jnp.abs((found - value[None]) / unit[None]).sum(1)
        misses = jnp.where(is_flat & (found == found[:1]).all(1), jnp.inf, misses)
        return trials[jnp.argmin(jnp.nan_to_num(misses, nan=jnp.inf))], None

    if depends_on(lambda y: [jax.jacfwd(read)(y)], guess)[0]:
        stretches = jnp.asarray(_STRETCHES, unit.dtype)
        guess = jax.lax.stop_gradient(jax.lax.scan(closer, guess, stretches)[0])
        guess += step(guess)  # twice, for second derivatives
    return guess + step(guess)


def diffuse_root(
    slope: Float[Array, "k k"], read_slope: Float[Array, "m k"]
) -> Float[Array, "k k"]:
    """So wide that it is flat to rounding. The slopes are in units of a step and a typical move."""
    slope, read_slope = jax.lax.stop_gradient((slope, read_slope))
    _, observability_matrix = jax.lax.scan(
        lambda at, _: (product(at, slope), at), read_slope, None, len(slope)
    )
    sizes = jnp.abs(observability_matrix).max(1)
    earliest = jnp.take_along_axis(sizes, jnp.argmax(sizes > 0, 0, keepdims=True), 0)[0]
    return jnp.diag(jnp.where(earliest > 0, jnp.finfo(sizes.dtype).eps ** -0.5 / earliest, 0))
