"""A start for a population: the pooled one, corrected for the series' levels, then EM steps."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._compiler.hosted import offloaded, stop_gradient, xp
from ..._compiler.loops import scan, segment_sum
from ..._compiler.trees import with_fields
from ..._data.increments import Increments
from ..._inference.hac import row_scores
from ..._likelihoods.population.law import Baseline, least_squares, regression
from ..._likelihoods.population.marginal import Marginal, plain_model, random_of
from ..._model.layout import Layout
from ..._model.random import Random
from ..._objective.interface import Vector
from ..._objective.problem import Problem
from ..._objective.spec import Options
from .effects import Conditional, conditional

_EM_STEPS = 3
_WIDE, _WIDE_LOG = 10.0, 1.0  # a series' own standard errors; and at most this for a logarithm
_STRONGEST_LINK = 0.9999


def population_start(problem: Problem, pooled_start: Callable[[Problem], Vector]) -> dict[str, Any]:
    """Values for all the parameters. Those that the user gave are kept."""
    problem = stop_gradient(problem)
    random, layout, pooled = random_of(problem.model), problem.layout, pooled_problem(problem)
    theta, spreads = _within_series(pooled, random, pooled_start(pooled))
    baseline, first = _baseline(problem.likelihood, random, rows := problem.rows)
    added = [entry for entry in layout.entries if entry.name in random.added]
    values = {entry.name: xp.zeros(entry.shape, theta.dtype) for entry in added}
    values |= pooled.layout.fill(theta, pooled.fixed) | spreads
    values |= {name: first[name].reshape(values[name].shape) for name in first if name in values}

    def as_vector(values: dict[str, Any]) -> Vector:
        found = layout.pack(layout.merged(values, problem.init), free_only=True)
        return xp.clip(found, *layout.box).astype(theta.dtype)

    def em_step(old: Vector, _: Any) -> tuple[Vector, None]:
        params = problem.params(old)
        found = conditional(problem.likelihood, problem.stepper, params, rows)
        new = as_vector(layout.merged(params, _matched(random, params, found, baseline)))
        return xp.where(xp.isfinite(new), new, old), None

    return layout.fill(scan(em_step, as_vector(values), np.arange(_EM_STEPS))[0], problem.fixed)


def pooled_problem(problem: Problem) -> Problem:
    """The same data, with no effects."""
    assert isinstance(problem.likelihood, Marginal)
    random, model = random_of(problem.model), plain_model(problem.model)
    entries = tuple(entry for entry in problem.layout.entries if entry.name not in random.added)
    fixed, init = random.common(problem.fixed), random.common(problem.init)
    if all(entry.fixed is True for entry in entries):  # a problem needs something to estimate
        entries, fixed, init = model.entries or (), {}, fixed
    return with_fields(
        problem,
        stepper=with_fields(problem.stepper, model=model),
        likelihood=problem.likelihood.inner,
        layout=Layout(entries),
        fixed=fixed,
        init=init,
        options=Options(),
    )


def _within_series(pooled: Problem, random: Random, theta: Vector) -> tuple[Vector, dict[str, Any]]:
    """The rates after one scoring step in which each series has its own level; and wide spreads.

    Levels that differ make a pooled rate far too low, and from there Newton's method may find a
    false maximum with no spread.
    """
    layout, structure, (low, high) = pooled.layout, pooled.structure, pooled.layout.box
    names = [layout.names[position] for position in layout.free]
    in_drift, in_slope = (
        layout.spread(entry in labels for entry in layout.entries)[layout.free]
        for labels in (structure.drift - structure.diffusion, structure.slope)
    )
    series, count = pooled.path.series, len(pooled.path.t) // 2

    def scores_at(theta: Vector) -> Array:
        scores, counted = row_scores(pooled, pooled.likelihood, theta)
        return xp.where((counted & xp.isfinite(scores).all(1))[:, None], scores, 0)

    # At a rate of zero a level has no effect, so that step starts a standard error inside.
    if (movable := in_drift & in_slope & ~np.isin(names, list(pooled.init))).any():
        error = xp.minimum((scores_at(theta) ** 2).sum(0) ** -0.5, (high - low) / 2)
        theta = xp.where(movable & (theta <= low), low + error, theta).astype(theta.dtype)
    scores = scores_at(theta)
    owners, own = series[: len(scores)], np.isin(names, [x.name for x in random.effects])  # type: ignore[index]
    errors = dict(zip(names, ((scores**2).sum(0) / (series[-1] + 1)) ** -0.5, strict=True))  # type: ignore[index]
    values, spreads = layout.fill(theta, pooled.fixed), {}
    for effect in random.drawn:
        size = xp.abs(values[effect.entry][effect.index])
        wide = _WIDE * errors.get(effect.name, xp.inf)
        wide = xp.where(xp.isfinite(wide), wide, xp.where(size > 0, size, 1))
        spreads[effect.named("sd")] = xp.minimum(wide / size, _WIDE_LOG) if effect.is_log else wide
    if not ((levels := own & in_drift & ~in_slope).any() and movable.any()):
        return theta, spreads

    rest = scores
    for level in np.flatnonzero(levels):
        column = rest[:, level, None]
        sums = segment_sum(rest * column, owners, count, ordered=True)
        rest = rest - column * xp.nan_to_num(sums / sums[:, level, None])[owners]
    rest = rest[:, ~levels]
    sizes = xp.sqrt((rest**2).sum(0))
    unit = rest / xp.where(sizes > 0, sizes, 1)[None]
    step = xp.linalg.solve(unit.T @ unit + 1e-4 * xp.eye(len(sizes)), unit.sum(0)) / sizes
    # Levels that are fitted freely make the rate of short series too high (Nickell, 1981).
    step *= 1 - 2 * (series[-1] + 1) / (len(pooled.path.t) + 1)  # type: ignore[index]
    moved = theta + step[np.maximum((~levels).cumsum() - 1, 0)]
    moved = xp.clip(moved, theta + 0.5 * (low - theta), theta + 0.9 * (high - theta))
    return xp.where(movable & xp.isfinite(moved), moved, theta).astype(theta.dtype), spreads


@offloaded
def _baseline(marginal: Any, random: Random, rows: Increments) -> tuple[Baseline, dict[str, Array]]:
    """With the best normal law of the first values."""
    baseline = marginal.baseline(random, rows)
    coefficients, _, spreads, correlation = regression(random, baseline)
    names = ["first_mean", *(f"first_mean_{name}" for name in random.covariates)]
    found = dict(zip(names, coefficients, strict=True))
    found |= {"first_sd": spreads, "first_corr": correlation[np.triu_indices(len(spreads), 1)]}
    return baseline, {name: x for name, x in found.items() if name in random.first}


@offloaded
def _matched(random: Random, params: Any, found: Conditional, baseline: Baseline) -> dict[str, Any]:
    """The law whose moments are those that the series' data give their effects."""
    usable = baseline._replace(has_rows=baseline.has_rows & jnp.isfinite(found.loglik))
    _, first, sizes, _ = regression(random, baseline)
    z = first / jnp.where(sizes > 0, sizes, 1)[None]
    values: dict[str, Any] = {}
    for position, effect in enumerate(random.drawn):
        means = found.mean[:, position, None]
        coefficients, residuals = least_squares(means, usable, effect.covariates)
        variances = residuals[:, 0] ** 2 + found.cov[:, position, position]
        spread = jnp.sqrt(variances.mean(where=usable.has_rows))
        values |= {effect.name: effect.value(coefficients[0, 0]), effect.named("sd"): spread}
        values |= zip(map(effect.named, effect.covariates), coefficients[1:, 0], strict=True)
        if (name := effect.named("first")) in random.first:
            link = jnp.clip((residuals * z).mean(0) / spread, -_STRONGEST_LINK, _STRONGEST_LINK)
            values[name] = link.reshape(params[name].shape)
    return values
