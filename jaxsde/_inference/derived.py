"""Functions of the parameters, with their standard errors."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Float, PyTree

from .._compiler.checks import check_between, is_concrete, listing, written_in_jax
from .._compiler.settings import own_settings
from .._data.host import Presentable
from .._model.layout import Layout
from .few_series import student_quantile

_POINTS = 32  # at which a function is followed to the end of an interval


class Derived(Presentable):
    """What `fit.derive` returns. Each field is shaped like the function's value.

    Attributes:
        value: The function at the estimate.
        stderr: Its standard error by the delta method, `√(g V gᵀ)` with `g` the gradient.
        lower: The lower end of the interval; `upper` is the other.
        level: The interval's level.

    Example:
        >>> fit = js.fit(js.models.brownian(), js.Path([0, 1, 2], [0.0, 3.0, 4.0]))
        >>> doubled = fit.derive(lambda p: 2 * p["mu"])
        >>> round(float(doubled.value), 4), round(float(doubled.stderr), 4)
        (4.0, 1.4142)
    """

    value: PyTree
    stderr: PyTree
    lower: PyTree
    upper: PyTree
    level: Float[Array, ""]


@own_settings
def derive(
    function: Callable[[PyTree], PyTree],
    layout: Layout,
    theta: Array,
    cov: Array,
    level: float,
    degrees: Array | None = None,
) -> Derived:
    """Where parameters have Student's `degrees`, a function takes the fewest among its own."""
    at = _checked(function, layout, level)
    sizes = ndtri((1 + level) / 2) if degrees is None else student_quantile(degrees, level)

    def of_fit(theta: Array, cov: Array, sizes: Array) -> list[PyTree]:
        leaves, tree = jax.tree.flatten(at(theta))
        each = [
            _with_interval(lambda x, k=k: jax.tree.leaves(at(x))[k], layout, theta, cov, sizes)  # type: ignore[misc]
            for k in range(len(leaves))
        ]
        return [jax.tree.unflatten(tree, part) for part in zip(*each, strict=True)]

    run: Any = of_fit
    for _ in theta.shape[:-1]:
        run = jax.vmap(run)
    value, stderr, lower, upper = run(
        jnp.asarray(theta), jnp.asarray(cov), jnp.broadcast_to(sizes, theta.shape)
    )
    single = theta.ndim == 1 and is_concrete(value)
    if single and any(jnp.isnan(x).any() for x in jax.tree.leaves((value, stderr))):
        raise ValueError("`function`, or its slope, is NaN at the estimate.")
    return Derived(value, stderr, lower, upper, jnp.asarray(level, float))


def _checked(function: Any, layout: Layout, level: float) -> Callable[[Array], PyTree]:
    """The function, of the vector of parameters."""
    if not callable(function):
        raise TypeError(
            "`function` must be a function of the parameters, such as "
            f'lambda p: jnp.log(2) / p["kappa"]; got {function!r}.'
        )
    check_between("level", level, 0, 1)

    def at(theta: Array) -> PyTree:
        try:
            with written_in_jax("function"):
                found = function(layout.unpack(theta))
        except KeyError as error:
            names = listing(entry.name for entry in layout.entries)
            raise ValueError(f"`function` asks for {error}, but there are {names}.") from error
        return jax.tree.map(lambda x: jnp.asarray(x, float), found)

    return at


def _with_interval(
    function: Callable[[Array], Array], layout: Layout, theta: Array, cov: Array, sizes: Array
) -> tuple[Array, ...]:
    """The ends are the function's own values where its tangent is extreme on Wald's ellipsoid.

    So the interval of a half-life is that of the rate, transformed, and is never negative.
    """
    value, unknown = function(theta), jnp.isinf(cov.diagonal())
    slopes = jax.jacfwd(function)(theta).reshape(value.size, len(theta))
    slopes = jnp.where(cov.diagonal()[None] == 0, 0, slopes)
    pulls = slopes @ jnp.where(jnp.isinf(cov), 0, cov)
    stderr = jnp.sqrt((pulls * slopes).sum(1))
    size = jnp.where(slopes != 0, sizes[None], sizes.min()).max(1)
    moves = size[:, None] * pulls / jnp.where(stderr > 0, stderr, 1)[:, None]
    lost, centre = (unknown[None] & (slopes != 0)).any(1), value.ravel()

    def end(side: int) -> Array:
        def of_entry(entry: Array, move: Array, share: Array) -> Array:
            point = theta + side * share * move
            point = point.at[layout.free].set(jnp.clip(point[layout.free], *layout.box))
            return side * function(point).ravel()[entry]

        along = jax.vmap(jax.vmap(of_entry, (None, None, 0)), (0, 0, None))
        found = along(jnp.arange(value.size), moves, jnp.arange(_POINTS + 2, dtype=float) / _POINTS)
        tangent = side * centre + size * stderr
        return side * jnp.where(lost, jnp.inf, jax.vmap(_furthest)(found, tangent))

    parts = centre, jnp.where(lost, jnp.inf, stderr), end(-1), end(1)
    return tuple(part.reshape(value.shape) for part in parts)


def _furthest(values: Array, tangent: Array) -> Array:
    """The upper end, from a function's values up to it and one beyond."""
    rises, last = jnp.diff(values), values[-2]
    falls = rises[:-1] < 0
    # A pole is one fall between rises. A function that merely turns goes on falling.
    pole = (falls & (rises[1:] > 0) & jnp.append(True, rises[:-2] > 0)).any()
    end = jnp.where(
        ~falls.any() & (last > values[0]), last, jnp.fmax(tangent, jnp.nanmax(values[:-1]))
    )
    return jnp.where(pole, jnp.inf, end)


@own_settings
def derive_from_draws(
    function: Callable[[PyTree], PyTree], layout: Layout, samples: Array, level: float
) -> Derived:
    """The median, the standard deviation and the quantiles, over the chains and their draws."""
    at = _checked(function, layout, level)
    for _ in samples.shape[:-1]:
        at = jax.vmap(at)
    values, axes = at(jnp.asarray(samples)), (samples.ndim - 3, samples.ndim - 2)
    middle, lower, upper = (
        jax.tree.map(partial(jnp.quantile, q=share, axis=axes), values)
        for share in (0.5, (1 - level) / 2, (1 + level) / 2)
    )
    spread = jax.tree.map(partial(jnp.std, axis=axes), values)
    return Derived(middle, spread, lower, upper, jnp.asarray(level, float))
