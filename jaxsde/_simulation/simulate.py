"""Simulation of one path."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray, PyTree

from .._compiler.checks import (
    MOST_COUNT,
    MOST_SUBSTEPS,
    check_between,
    check_choice,
    check_count,
    check_key,
    check_product,
    check_type,
    is_concrete,
)
from .._compiler.devices import by_device, knowing_the_device
from .._compiler.programs import jit
from .._compiler.settings import own_settings
from .._compiler.staging import stage
from .._compiler.trees import with_fields
from .._data.host import announce
from .._data.increments import Increments
from .._data.path import Path
from .._model.domain import Domain, limits
from .._model.layout import as_params
from .._model.random import refuse_population
from .._model.sde import SDE, check_model
from .._model.ties import check_ties
from .._numerics.special import QUICK_WAVES
from .jumps import Jumps, own_jumps
from .long_steps import rates_along
from .noises import BrownianNoise, Noise
from .population import simulate_series
from .readings import read, seen_only, substeps_for

# An accelerator launches its kernels anew on each turn of a loop.
_ACCELERATOR_UNROLL = 16


@own_settings
def simulate(
    model: SDE,
    params: PyTree,
    t: ArrayLike | Sequence[float],
    y0: Any,
    *,
    key: PRNGKeyArray,
    substeps: int = 1,
    covariates: Mapping[str, Any] | None = None,
    noise: Noise | None = None,
    jumps: Jumps | None = None,
    method: str = "euler",
    hidden: bool = False,
    series: int | None = None,
) -> Path:
    """One path of the model at the times `t`, from `y0`.

    Euler's scheme takes `ΔY = b h + σ ΔW`, and Milstein's adds `σσ′(ΔW² − h)/2` (Kloeden and
    Platen, 1992). A step that leaves the model's domain is reflected back into it, which keeps
    CIR paths positive. The path is differentiable in the parameters and `y0`. Outside `jit`
    and `vmap`, a step that is too long for the drift gets a warning.

    Args:
        y0: The first state; or "stationary", for a draw from a linear model's own law.
        key: A JAX random key; `vmap` over keys gives a batch.
        substeps: Steps of the scheme between observations. Covariates are constant across them.
        covariates: Series by name, with one row for each time.
        noise: The driving process in place of `W`, such as `StudentNoise(3)`.
        jumps: Compound Poisson jumps, such as `Jumps(50, 1.0)`. A model made by `with_jumps`
            has its own.
        method: "euler"; "milstein", for a scalar state; or "exact", where the model has a
            `transition`.
        hidden: For a model `with_error` or `with_observation`, give the state in place of its
            readings. One key gives the same state either way, and `y0` is always the state.
        series: Give a batch of so many paths; `t` may then have a row for each. A model
            `with_random` draws each path's own values, and takes one number for each path of
            the covariates that shift them.

    Example:
        >>> params, t = {"kappa": 1, "mean": 2, "sigma": 0}, np.linspace(0, 20, 201)
        >>> path = js.simulate(js.models.ou(), params, t, 0.0, key=jax.random.key(0))
        >>> round(float(path.y[-1]), 6)
        2.0
    """
    check_model(model)
    check_key(key)
    check_choice("method", method, ("euler", "milstein", "exact"))
    substeps = check_count("substeps", substeps, most=MOST_SUBSTEPS)
    if series is not None or model.random is not None or isinstance(y0, str):
        options: Any = {"noise": noise, "jumps": jumps, "method": method, "hidden": hidden}
        one = partial(simulate, substeps=substeps, **options)
        return simulate_series(one, model, params, t, y0, key, covariates, series)
    grid = Path(t, np.zeros(np.shape(t)), covariates, ties="keep")
    check_ties(model.hidden, grid)
    if model.hidden is not None:
        substeps = substeps_for(model.hidden, y0, substeps)
    sizes = {"The steps": len(grid.dt), "`substeps`": substeps, "states": np.size(y0)}
    check_product(sizes, MOST_COUNT)
    if np.ndim(y0) > 1:
        raise ValueError(f"`y0` must be a number or a vector; got shape {np.shape(y0)}.")
    if is_concrete(y0):
        lows, highs = map(np.ravel, limits(model.domain, np.shape(y0)))
        for state, value in enumerate(np.ravel(y0)):
            name = f"y0[{state}]" if np.ndim(y0) else "y0"
            check_between(name, value, lows[state], highs[state], closed=True)
    if method != "euler" and (np.ndim(y0) or noise is not None):
        raise ValueError(f"`method`={method!r} needs a scalar state and Brownian noise.")
    if method == "exact" and model.transition is None:
        raise ValueError('This model has no exact `transition`. Use "euler" with `substeps`.')
    noise = BrownianNoise() if noise is None else noise
    check_type("noise", noise, Noise, "a driving process, such as js.StudentNoise(3)")
    if jumps is not None:
        check_type("jumps", jumps, Jumps, "js.Jumps(rate, size)")
    params = as_params(model, params)
    if model.has_jumps:
        if jumps is not None:
            raise ValueError("The model has jumps of its own, so it does not go with `jumps`.")
        jumps = own_jumps(params)
    y, dy, readings = _simulate(
        model,
        params,
        grid,
        jnp.asarray(y0, float),
        key,
        substeps,
        noise._prepared(grid.dt, substeps),
        jumps,
        None if jumps is None else jumps._batches(grid.dt),
        method,
    )
    if is_concrete(y) and not np.isfinite(y).all():
        row = np.argmin(np.isfinite(y).reshape(len(y), -1).all(1))
        raise ValueError(
            f"The simulation is not finite from row {row}, after the state {y[row - 1]}. Give the "
            "model a `domain` if its coefficients need one, or take more `substeps` if it exploded."
        )
    path = with_fields(grid, y=y, dy=dy)
    if method != "exact" and model.drift is not None and is_concrete(y):
        announce(rates_along(model, params, path, substeps).long_step(substeps))
    return path if hidden or readings is None else with_fields(path, y=readings[0], dy=readings[1])


def simulate_like(
    model: SDE,
    params: PyTree,
    path: Path,
    key: PRNGKeyArray,
    substeps: int,
    noise: Noise | None,
    method: str,
) -> Path:
    """At the times of `path`, starting from its own value at first and after every masked step.

    If the model's state is hidden, `path` is of that state, and the result is of readings.
    """
    refuse_population(
        model, "A bootstrap or a predictive draw", 'Use method="profile", or js.simulate.'
    )
    if model.hidden is not None:
        substeps = substeps_for(model.hidden, path.y[0], substeps)
    rows, noise = Increments.of(path), (noise or BrownianNoise())._prepared(path.dt, substeps)
    grid, jumps = with_fields(path, dt=rows.h), own_jumps(params) if model.has_jumps else None
    *state, readings = _simulate(
        model, params, grid, path.y[0], key, substeps, noise, jumps, None, method
    )
    y, dy = readings or state
    return with_fields(path, y=y, dy=dy)


@knowing_the_device
@jit
def _simulate(
    model: SDE,
    params: PyTree,
    grid: Path,
    y0: Array,
    key: PRNGKeyArray,
    substeps: int,
    noise: Noise,
    jumps: Jumps | None,
    jump_batches: int | None,
    method: str,
) -> tuple[Array, Array, tuple[Array, Array] | None]:
    def refined(column: Array) -> Array:
        return jnp.repeat(column, substeps, axis=0)

    h = refined(grid.dt / substeps)
    t = refined(grid.t[:-1]) + h * (jnp.arange(len(h)) % substeps)
    covariates = {name: refined(series[:-1]) for name, series in grid.covariates.items()}
    noise_key, jump_key = jax.random.split(key)
    if method == "exact":
        shocks = jax.random.split(noise_key, len(h))
    else:
        first = {name: series[0] for name, series in covariates.items()}
        root = jax.eval_shape(lambda: model.coefficients(t[0], y0, params, first)[1])
        lengths = jax.vmap(lambda length: jnp.full(root.shape[-1:], length))(h)
        shocks = noise.increments(noise_key, lengths)
    jump_sizes = None if jumps is None else jumps._totals(jump_key, h, y0.shape, jump_batches)
    jump_sizes = None if jump_sizes is None else seen_only(model, jump_sizes)

    def advance(y: Array, item: Any) -> tuple[Array, Array]:
        *row, jump, gap = item
        change = _change(model, params, method, y, *row)
        change = reflected(y, change if jump is None else change + jump, model.domain)
        return y + change if gap is None else jnp.where(gap[0], gap[1], y + change), change

    gaps = None if grid.valid is None else (refined(~grid.valid), refined(grid.y[1:]))
    step = stage(advance, y0, (t, h, covariates, shocks, jump_sizes, gaps), QUICK_WAVES)

    def scan_step(y: Array, item: list[Array]) -> tuple[Array, Any]:
        y, change = step(y, item)
        # Differences of float32 levels lose the increments; those of float64 ones do not.
        return y, (y, change if y.dtype == jnp.float32 else None)

    run = partial(jax.lax.scan, scan_step, y0, step.items, len(h))
    _, (levels, changes) = by_device(run, partial(run, unroll=_ACCELERATOR_UNROLL))
    y = jnp.concatenate([y0[None], levels[substeps - 1 :: substeps]])
    dy = jnp.diff(y, axis=0) if changes is None else changes.reshape(-1, substeps, *y0.shape).sum(1)
    if model.hidden is None:
        return y, dy, None
    states, fine = with_fields(grid, y=y, dy=dy), jnp.concatenate([y0[None], levels])
    return y, dy, read(model.hidden, params, states, fine, jax.random.fold_in(noise_key, 1 << 30))


def _change(
    model: SDE, params: PyTree, method: str, y: Array, t: Array, h: Array, x: Any, shock: Array
) -> Array:
    if method == "exact" and model.transition is not None:
        return jnp.where(
            h > 0, model.transition.sample(shock, y, jnp.where(h > 0, h, 1), params), 0
        )
    drift, root = model.coefficients(t, y, params, x)
    change = (root * shock[None]).sum(1).reshape(y.shape) if root.ndim == 2 else root * shock
    if method == "milstein":
        if root.ndim:
            raise ValueError("`method`='milstein' needs a scalar diffusion.")
        slope = jax.grad(lambda state: model.coefficients(t, state, params, x)[1])(y)
        # The slope of σ = √y is infinite at y = 0, and one Euler step moves away from there.
        change += jnp.where(root == 0, 0, root * slope) * (shock**2 - h) / 2
    return change if model.drift is None else change + drift * h


def reflected(y: Array, change: Array, domain: Domain) -> Array:
    """The change, folded back where it would carry the state out of the domain."""
    low, high = limits(domain, y.shape)
    if (both := np.isfinite(low) & np.isfinite(high)).any():
        origin, width = np.where(both, low, 0), np.where(both, high - low, 1)
        folded = origin + width - jnp.abs((y + change - origin) % (2 * width) - width)
        change = jnp.where(both & ((y + change < low) | (y + change > high)), folded - y, change)
    if (np.isfinite(low) & ~both).any():
        change = jnp.maximum(change, 2 * (low - y) - change)
    if (np.isfinite(high) & ~both).any():
        change = jnp.minimum(change, 2 * (high - y) - change)
    return change
