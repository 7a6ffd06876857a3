"""The test that a parameter is the same in every series."""

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import chi2
from jaxtyping import Array

from ..._compiler.checks import check_type, is_concrete, listing
from ..._compiler.hosted import hosted
from ..._compiler.settings import own_settings
from ..._inference.result import Fit, check_estimate
from ..._inference.wald import WaldTest
from ..._model.status import FAILED, Status, first_status
from ..._objective.interface import Vector
from ..._objective.problem import Problem
from ..._optimisation.descent import Roles
from ..._optimisation.maximise import exactly, maximise

_SAME = 1e-6  # of log-likelihood


@own_settings
def spread_test(fit: Fit, null: str | Fit) -> WaldTest:
    """Test that a random parameter's spread is zero, by the ratio of likelihoods.

    Zero is on the boundary, so twice the log ratio is an even mixture of χ² on `dof − 1` and `dof`
    degrees (Self and Liang, 1987). `dof` counts the spread and its correlations, which go with it.

    Args:
        fit: Of a model `with_random`.
        null: The parameter's name. Under `jit`, or after `load`, give in its place the fit of the
            same model with `fixed={"mean_sd": 0}`.

    Example:
        >>> paths = [js.Path([0, 1, 2], [0.0, k + 1, 2 * k]) for k in (0, 3, 6)]
        >>> test = js.spread_test(js.fit(js.models.brownian().with_random("mu"), paths), "mu")
        >>> round(float(test.statistic), 3), round(float(test.pvalue), 3)
        (2.141, 0.072)
    """
    check_type("fit", fit, Fit, "a Fit of a model `with_random`")
    check_estimate(fit)
    effects, free = fit.effects(), {fit.names[position] for position in fit.layout.free}
    spreads = {k: x for k, x in zip(effects.names, effects._spreads, strict=False) if x in free}
    if isinstance(null, str):
        if null not in spreads:
            raise ValueError(f"`null` is {null!r}, but the free spreads are of {listing(spreads)}.")
        name, (value, status) = null, _refitted(fit, spreads[null])
    else:
        check_type("null", null, Fit, 'a name, or a fit with fixed={"mean_sd": 0}')
        name, value, status = _held_spread(fit, null, spreads), null.loglik, null.status
    statistic = 2 * (fit.loglik - value)
    statistic = jnp.where(statistic > _SAME + 16 * jnp.spacing(jnp.abs(value)), statistic, 0)
    dof = 1 + sum(_is_correlation_of(name, spreads[name], effects.names, x) for x in free)
    fewer = chi2.sf(statistic, dof - 1) if dof > 1 else statistic == 0
    pvalue = (chi2.sf(statistic, dof) + jnp.asarray(fewer, float)) / 2
    both = [(jnp.asarray(FAILED)[code], code) for code in (fit.status, status)]
    return WaldTest(statistic, jnp.asarray(dof), pvalue, first_status(*both))


def _is_correlation_of(name: str, spread: str, effects: tuple[str, ...], scalar: str) -> bool:
    entry, _, index = spread.rpartition("_sd")
    links = [f"{entry}_{ending}{index}" for ending in ("first", "first_square")]
    pairs = [f"{a}_{b}_corr" for other in effects for a, b in ((name, other), (other, name))]
    return scalar in links + pairs or scalar.startswith(tuple(f"{link}[" for link in links))


def _held_spread(fit: Fit, null: Fit, spreads: dict[str, str]) -> str:
    held = {fit.names[position] for position in {*fit.layout.free} - {*null.layout.free}}
    found = [name for name, spread in spreads.items() if {spread} == held]
    is_nested = null.names == fit.names and bool(found)
    if is_nested and is_concrete(fit, null):
        is_zero = null.theta[fit.names.index(spreads[found[0]])] == 0
        is_nested = bool(is_zero and np.isclose(fit.checksum, null.checksum, rtol=1e-5, atol=0))
    if not is_nested:
        raise ValueError(
            "`null` must be a fit of the same model and data, with one more spread held at zero, "
            'as by fixed={"mean_sd": 0}.'
        )
    return found[0]


def _refitted(fit: Fit, spread: str) -> tuple[Array, Array]:
    if fit.context is None:
        raise ValueError(
            "This fit no longer knows its data, as after `jit` or `load`. For `null`, pass a "
            f'second fit, with fixed={{"{spread}": 0}}.'
        )
    movable = np.array(fit.names)[fit.layout.free] != spread
    return _maximum(fit.context, np.asarray(fit.theta)[fit.layout.free] * movable, movable)


@hosted
def _maximum(problem: Problem, start: Vector, movable: np.ndarray) -> tuple[Array, Array]:
    """On the fit's own objective, which is already compiled."""
    objective, roles = problem.scaled().objective, Roles(*problem.roles())
    stages = [exactly(objective, problem.options.max_steps, movable)]
    best = maximise(objective, start, problem.layout.box, stages, roles)
    stopped = ~best.verdict.converged & ~best.verdict.on_ridge
    return best.derivatives.value, first_status((stopped, Status.ITERATION_LIMIT))
