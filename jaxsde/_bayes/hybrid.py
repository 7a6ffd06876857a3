"""A tempered Bayes start, finished by Newton updates."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from .._compiler.checks import (
    MOST_DRAWS,
    check_between,
    check_choice,
    check_count,
    check_key,
    check_product,
    is_concrete,
)
from .._compiler.compiled import compiled
from .._compiler.settings import own_settings
from .._compiler.trees import with_fields
from .._data.path import Path
from .._estimation.conclude import conclude, deliver
from .._estimation.maximum import maximum_fit, start_of
from .._estimation.multistep import newton_updates
from .._inference.covariance import COVARIANCES
from .._inference.result import Fit
from .._likelihoods.base import Likelihood
from .._likelihoods.gaussian import GAUSSIAN
from .._model.random import refuse_population
from .._model.sde import SDE
from .._model.status import Status
from .._objective.problem import Problem
from .._objective.spec import Options
from .._optimisation.maximise import Ascent
from .priors import check_prior
from .target import Target, prior_and_penalty
from .tempered import chain_mean, population_mean

_MOST_UPDATES = 1000


@own_settings
def hybrid(
    model: SDE,
    path: Path | Sequence[Path],
    likelihood: Likelihood = GAUSSIAN,
    *,
    key: PRNGKeyArray,
    q: float | Sequence[float] = 0.2,
    method: str = "thinned",
    prior: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    cov: str = "sandwich",
    steps: int | None = None,
    warmup: int = 5_000,
    draws: int = 45_000,
) -> Fit:
    """The mean of `exp(H(θ)/n^(1−2q)) · prior(θ)`, followed by `floor(−log₂ q)` Newton updates.

    Tempering flattens the false maxima of a multimodal `H`, and the updates restore efficiency.
    Kamatani, Nogita and Uchida. A result that ends more than three standard errors from a
    maximum has the status `UNFINISHED`. An objective that is no log density is calibrated first.

    Args:
        q: In (0, ½]. Of several, the one whose result has the largest `H` is kept, and is
            recorded in `.settings["q"]`.
        method: "thinned" finds the start by sequential Monte Carlo on a thinned path, and refines
            it by damped Newton steps on a quarter of the data. "paper" is the published
            algorithm: one plain MpCN chain on all the data, here from a draw of the prior.
        prior: As for `sample`; `fixed` and `cov` are as for `fit`.
        steps: Another number of Newton updates on all the data; 0 gives the start itself.
        warmup: For "paper", the steps of the chain that are discarded.
        draws: For "paper", the steps that are averaged.

    Example:
        >>> model = js.SDE(None, lambda t, y, p: p["sigma"], {"sigma": (0.1, 10)})
        >>> t, key = np.linspace(0, 1, 5001), jax.random.key(0)
        >>> path = js.simulate(model, {"sigma": 2.0}, t, 0.0, key=key)
        >>> round(float(js.hybrid(model, path, key=jax.random.key(1)).params["sigma"]), 1)
        2.0
    """
    check_key(key)
    check_choice("method", method, ("thinned", "paper"))
    check_choice("cov", cov, COVARIANCES)
    rates = _checked_rates(q)
    updates = tuple(
        update_count(rate) if steps is None else check_count("steps", steps, 0, _MOST_UPDATES)
        for rate in rates
    )
    chain = check_count("warmup", warmup, 0, MOST_DRAWS), check_count("draws", draws, 1, MOST_DRAWS)
    refuse_population(model, "`hybrid`")
    problem = Problem.build(model, path, likelihood, None, fixed, Options(cov))
    if method == "paper":
        check_product({"(`warmup` + `draws`)": sum(chain), "parameters": problem.size})
    prior = check_prior(problem, prior)
    arguments = prior, key, rates, updates, chain if method == "paper" else None, cov
    return deliver(lambda own: _hybrid(own, *arguments), problem)


def _checked_rates(q: Any) -> Any:
    if not is_concrete(q):
        raise TypeError("`q` sets the number of Newton updates, so it cannot be traced.")
    check_between("q", q, 0)
    rates = np.atleast_1d(np.asarray(q, float))
    if rates.ndim > 1 or not rates.size or rates.max() > 0.5:
        raise ValueError(f"`q` must be one or more numbers above 0 and at most 0.5; got {q}.")
    return rates


def update_count(q: float) -> int:
    """Each Newton update squares the error, which must fall from `n^−q` to below `n^−½`."""
    return math.floor(-math.log2(q))


@compiled
def _hybrid(
    problem: Problem,
    prior: Any,
    key: PRNGKeyArray,
    rates: Array,
    updates: tuple[int, ...],
    chain: tuple[int, int] | None,
    cov: str,
) -> Fit:
    scaled = problem.scaled()
    pilot = None if problem.likelihood.is_density else maximum_fit(problem, "hessian")

    def estimate(item: tuple[Array, Array, PRNGKeyArray]) -> Ascent:
        rate, steps, key = item
        power = scaled.objective.count ** (2 * rate - 1)
        target = Target(problem, *prior_and_penalty(problem, prior, pilot, power))
        if chain is None:
            start = population_mean(target, scaled.objective, key, start_of(problem))
        else:
            start = chain_mean(target, key, *chain)
        return newton_updates(problem, scaled, start, steps, max(updates))

    ascents = jax.lax.map(
        estimate, (rates, jnp.array(updates), jax.random.split(key, len(updates)))
    )
    values = ascents.derivatives.value
    best = jnp.argmax(jnp.where(jnp.isfinite(values), values, -jnp.inf))
    ascent = jax.tree.map(lambda x: x[best], ascents)
    found = conclude(problem, scaled, ascent, cov, "hybrid", unfinished=Status.UNFINISHED)
    return with_fields(found, settings=found.settings | {"q": rates[best]})
