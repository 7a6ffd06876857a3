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
from ..._numerics.matrices import cholesky, product, rank, solve
from ..._numerics.special import generic_point
from ..._schemes.dynamics import Dynamics

Vector = Float[Array, " k"]
Read = Callable[[Vector], Float[Array, " m"]]

_INVERSIONS, _HALVINGS = 16, 24


def given_law(function: Callable[[PyTree], Any], params: PyTree, size: int) -> Normal:
    with written_in_jax("initial"):
        found = function(params)
    if not (isinstance(found, tuple | list) and len(found) == 2):
        raise ValueError("`initial` must return a pair: the mean and the covariance.")
    mean, cov = (jnp.asarray(part, float) for part in found)
    if mean.shape not in ((), (size,)) or cov.shape not in ((), (size,), (size, size)):
        raise ValueError(
            f"`initial` returned a mean of shape {mean.shape} and a covariance of shape "
            f"{cov.shape}, for {size} hidden state{'s' * (size > 1)}."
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
        still = jax.lax.stop_gradient(slope) / unit[:, None]
        reach = (still**2).sum(0)
        law = Normal(jnp.zeros_like(state), jnp.diag(jnp.where(reach > 0, 1 / reach, 0)))
        slack = jnp.finfo(unit.dtype).eps * 1e3 * unit**2
        return condition(law, slope, slack, value - read(state)).law.mean

    def closer(state: Vector, _: None) -> tuple[Vector, None]:
        lengths = jnp.append(0.5 ** jnp.arange(_HALVINGS), 0)
        trials = state[None] + lengths[:, None] * step(state)[None]
        misses = jax.vmap(lambda trial: jnp.abs((read(trial) - value) / unit).sum())(trials)
        return trials[jnp.argmin(jnp.nan_to_num(misses, nan=jnp.inf))], None

    if depends_on(lambda y: [jax.jacfwd(read)(y)], guess)[0]:
        guess = jax.lax.stop_gradient(jax.lax.scan(closer, guess, None, _INVERSIONS)[0])
        guess += step(guess)  # twice, for second derivatives
    return guess + step(guess)


def glimpses(slope: Float[Array, "k k"], read_slope: Float[Array, "m k"]) -> Float[Array, "k m k"]:
    """`H Aˡ` for each `l < k`: what `l + 1` readings of a coordinate add to the first `l`."""
    _, found = jax.lax.scan(lambda at, _: (product(at, slope), at), read_slope, None, len(slope))
    return found


def vague_root(seen: Float[Array, "k m k"]) -> Float[Array, "k k"]:
    """So wide that it is flat to rounding. `seen` is in units of a step and a typical move."""
    sizes = jnp.abs(jax.lax.stop_gradient(seen)).max(1)
    earliest = jnp.take_along_axis(sizes, jnp.argmax(sizes > 0, 0, keepdims=True), 0)[0]
    return jnp.diag(jnp.where(earliest > 0, jnp.finfo(sizes.dtype).eps ** -0.5 / earliest, 0))


def balanced(seen: Float[Array, "k m k"]) -> Float[Array, "k m k"]:
    """`glimpses` with rows and columns of one size, so that their rank is the same in any units."""
    seen = jnp.nan_to_num(jax.lax.stop_gradient(seen))
    for axes in (2, (0, 1)) * 3:
        size = jnp.abs(seen).max(axes, keepdims=True)
        seen /= jnp.where(size > 0, size, 1)
    return seen


def states_known(seen: Float[Array, "k m k"], counts: Array) -> Array:
    """How many states are pinned down once each coordinate has been read `counts` times."""
    taken = jnp.arange(len(seen))[:, None, None] < counts[None, :, None]
    rows = jnp.where(taken, seen, 0).reshape(-1, len(seen))
    return rank(rows, jnp.finfo(seen.dtype).eps ** 0.5)
