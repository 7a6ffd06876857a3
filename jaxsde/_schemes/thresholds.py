"""The moments' rates where a coefficient jumps in the state.

An expansion about the mean cannot see a jump, however much of the law lies beyond it, and a mean
that is pushed at a threshold from both sides has no path to follow. So the normal law is cut at
the thresholds, and each slice is expanded about its own mean.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._compiler.switches import Switches
from .._numerics.matrices import product
from .scheme import Law

Vector = Float[Array, " d"]
Matrix = Float[Array, "d d"]
Jumps = Callable[[Vector], Switches]

# In standard deviations from the mean: where thresholds are sought, and a stand-in for infinity.
_GRID, _FAR = np.linspace(-6, 6, 25), 9.0
_CUTS = 3  # on each side of the mean
_SAME = 1e-4  # cuts this close are one threshold that the model tests twice


def sliced_rates(
    rates: Callable[[Vector, Matrix], Law],
    jumps: Jumps,
    mean: Vector,
    cov: Matrix,
) -> Law:
    """`m′ = E b` and `P′ = E[b (y − m)ᵀ + (y − m) bᵀ + S]` for `y ~ N(m, P)`.

    `rates` gives the same for a law that spans none of the coefficients' `jumps`.
    """
    axis = _across(jumps, mean, cov)
    mass, centre, variance = _slices(_cuts(jumps, mean, axis))

    def of_slice(centre: Array, variance: Array) -> Law:
        return rates(mean + centre * axis, cov + (variance - 1) * jnp.outer(axis, axis))

    each = jax.vmap(of_slice)(centre, variance)
    # The tail of a normal law may lie where the model is not defined.
    each = jax.tree.map(lambda x: jnp.where(jnp.isfinite(x), x, x[_CUTS : _CUTS + 1]), each)
    pull = jnp.outer(((mass * centre)[:, None] * (each.mean - each.mean[_CUTS][None])).sum(0), axis)
    within = (mass[:, None, None] * each.cov).sum(0)
    return Law((mass[:, None] * each.mean).sum(0), within + pull + pull.T)


def _across(jumps: Jumps, mean: Vector, cov: Matrix) -> Vector:
    """The move of the state that goes with one standard deviation across the thresholds.

    Where they are not parallel it is a compromise that crosses them all, and favours the near.
    """
    spread = _root(cov.diagonal())
    if len(mean) == 1:
        return spread
    at, normals = jumps(mean), jax.jacfwd(jumps)(mean).guard
    normals = jnp.where(jnp.isfinite(normals), normals, 0)
    variances = (product(normals, cov) * normals).sum(1)
    distances = jnp.abs(at.guard - at.is_stair * at.choice) - at.is_stair / 2
    # Opposite normals must not cancel, so each is signed by a direction that is square to none.
    slant = (
        normals * (spread * (1 + np.sqrt(np.arange(len(mean)) / 30)).astype(mean.dtype))[None]
    ).sum(1)
    scales = variances + distances**2
    weights = jnp.where(scales > 0, slant / scales * (variances / scales), 0)
    normal = (weights[:, None] * normals).sum(0)
    axis = product(cov, normal)
    size = _root((normal * axis).sum())
    return jnp.where(size > 0, axis / size, 0)


def _cuts(jumps: Jumps, mean: Vector, axis: Vector) -> Array:
    """The nearest thresholds along the axis, in increasing order from `−_FAR` to `_FAR`."""
    grid = jnp.asarray(_GRID, mean.dtype)
    at = jax.vmap(lambda z: jumps(mean + z * axis))(grid)
    left, right = jax.tree.map(lambda x: x[:-1], at), jax.tree.map(lambda x: x[1:], at)
    share = (left.level(right) - left.guard) / (right.guard - left.guard)
    places = grid[:-1, None] + jnp.clip(share, 0, 1) * (grid[1] - grid[0])
    places = jnp.where(left.differ(right) & jnp.isfinite(share), places, jnp.nan)

    def nearest(distances: Array) -> Array:
        fixed, last, found = jax.lax.stop_gradient(distances), jnp.full((), -1.0), []
        for _ in range(_CUTS):
            further = jnp.where(fixed > last + _SAME, fixed, _FAR)
            last = further.min()
            found.append(jnp.where(last < _FAR, distances[further.argmin()], _FAR))
        return jnp.stack([*found, _FAR])

    below, above = places.reshape(2, -1)
    return jnp.concatenate([-nearest(-below)[::-1], nearest(above)])


def _slices(cuts: Array) -> tuple[Array, Array, Array]:
    """The mass, mean and variance of the standard normal law between each two cuts."""
    # The distribution function less 1 above the mean, so that a far tail is not lost in rounding.
    side = np.repeat([-1, 1], _CUTS + 1).astype(cuts.dtype)
    below = -side * jax.lax.erfc(side * cuts / 2**0.5) / 2
    mass = jnp.diff(below) + np.diff(side) / 2
    density = jnp.exp(-(cuts**2) / 2) / (2 * jnp.pi) ** 0.5
    # An empty slice is put at the mean, where the model is defined.
    is_empty = (cuts[:-1] >= cuts[1:]) | (mass <= 0)
    centre = jnp.where(is_empty, 0, jnp.clip(-jnp.diff(density) / mass, cuts[:-1], cuts[1:]))
    variance = jnp.where(is_empty, 1, 1 - jnp.diff(cuts * density) / mass - centre**2)
    return mass, centre, variance


def _root(variance: Array) -> Array:
    return jnp.where(variance > 0, jnp.sqrt(variance), 0)
