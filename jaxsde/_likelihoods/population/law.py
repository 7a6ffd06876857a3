"""The law of a series' effects, given its covariates and its first value.

A first value says much about its series' own level, so the two are taken to be jointly normal
(Wooldridge, 2005). The effects' `_sd` and `_corr` are still those of the whole population.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ..._model.random import Random
from ..._numerics.matrices import cholesky, inverse_root, product

Params = Mapping[str, Any]
# Where the first values are nearly all error, the link to them must still have some reach.
_LEAST_RELIABILITY = 0.25


class Baseline(NamedTuple):
    """What is known of each series before its first step."""

    first: Float[Array, "series d"]
    covariates: dict[str, Float[Array, " series"]]
    has_rows: Bool[Array, " series"]


class Law(NamedTuple):
    """Series `j` has `centre[j] + loading ε`, with `ε` standard normal.

    Its entries are the effects. If the first value is read with error they go on with that value's
    distance from the mean that those effects imply, and `variance` is the first state's about it.
    """

    centre: Float[Array, "series m"]
    loading: Float[Array, "m k"]
    variance: Float[Array, "d d"] | None = None


def law_of(random: Random, params: Params, baseline: Baseline, error: Array | None = None) -> Law:
    """`error` is the covariance of the first reading's error, if the state itself is read."""
    count, size = len(baseline.first), len(random.drawn)
    centre = jnp.stack(
        [
            sum(
                (params[effect.named(x)] * baseline.covariates[x] for x in effect.covariates),
                jnp.full(count, effect.common(params)),
            )
            for effect in random.effects
        ],
        1,
    )
    spreads = jnp.stack([params[effect.named("sd")] for effect in random.drawn])
    loading = spreads[:, None] * _correlation_root(random, params, spreads)
    loading = jnp.pad(loading, ((0, len(random.effects) - size), (0, 0)))
    if not random.first:
        return Law(centre, loading)

    residuals, root, whiten, _ = _first_values(random, params, baseline)
    z, strength, states = product(residuals, whiten.T), jnp.ones(()), len(root)
    if error is not None:
        noisiest = product(product(whiten, error), whiten.T).diagonal().max()
        strength = jnp.sqrt(jnp.maximum(1 - noisiest, _LEAST_RELIABILITY))
    varies = jnp.ravel(params["first_sd"]) > 0
    signs, links = [z], [_links(random, params, "first", states)]
    if any(effect.named("first_square") in params for effect in random.drawn):
        signs.append((z**2 - 1) / 2**0.5)
        links.append(_links(random, params, "first_square", states))
    is_live = (spreads > 0)[None] & jnp.tile(varies, len(links))[:, None]
    crosses, rest = _conditioned(jnp.where(is_live, jnp.concatenate(links), 0), strength)
    expected = product(jnp.concatenate(signs, 1), crosses)
    centre, given = centre + product(expected, loading.T), product(loading, rest)
    if error is None:
        return Law(centre, given)
    pull = product(root, crosses[:states])
    return Law(
        jnp.concatenate([centre, residuals - product(expected, pull.T)], 1),
        jnp.concatenate([given, -product(pull, rest)]),
        product(root, root.T) - product(pull, pull.T) - error,
    )


def first_value_terms(random: Random, params: Params, baseline: Baseline) -> Array:
    """The log density of each first value, less that at the best normal law of them.

    So the likelihood stays that of the steps, as a pooled fit's is, while intervals and posteriors
    allow for the law of the first values being estimated.
    """
    residuals, _, whiten, log_det = _first_values(random, params, baseline)
    _, best, spreads, correlation = regression(random, baseline)
    varies = spreads > 0
    scale = jnp.where(varies, spreads, 1)
    best_whiten, best_log_det = inverse_root(correlation)
    squares = (product(residuals, whiten.T) ** 2).sum(1)
    squares -= (product(best / scale[None], best_whiten.T) ** 2).sum(1)
    ratios = jnp.where(varies, jnp.ravel(params["first_sd"]), 1) / scale
    return -(squares + log_det - best_log_det) / 2 - jnp.log(ratios).sum()


def regression(random: Random, baseline: Baseline) -> tuple[Array, Array, Array, Array]:
    """Of the first values on the covariates: coefficients, residuals, their s.d. and correlation.

    A coordinate that does not vary has residuals of exactly zero.
    """
    first, used = baseline.first, baseline.has_rows
    coefficients, residuals = least_squares(first, baseline, random.covariates)
    rounding = 64 * jnp.finfo(first.dtype).eps * jnp.abs(first).max(0)
    varies = jnp.abs(residuals).max(0) > rounding
    residuals = jnp.where(varies[None], residuals, 0)
    variances = jnp.where(varies, (residuals**2).sum(0) / used.sum(dtype=float), 1)
    unit = residuals / jnp.sqrt(variances)[None]
    correlation = product(unit.T, unit) / used.sum(dtype=float)
    correlation = jnp.where(np.eye(len(varies), dtype=bool), 1, _inside(correlation))
    return coefficients, residuals, jnp.where(varies, jnp.sqrt(variances), 0), correlation


def least_squares(
    values: Float[Array, "series d"], baseline: Baseline, covariates: tuple[str, ...]
) -> tuple[Array, Array]:
    """The coefficients, with the intercept first, and the residuals."""
    used = baseline.has_rows[:, None]

    def centred(x: Array) -> tuple[Array, Array]:
        # From one of the values, so that equal values leave no rounding.
        moved = jnp.where(used, x - (origin := x[jnp.argmax(used[:, 0])][None]), 0)
        mean = moved.sum(0, keepdims=True) / used.sum(dtype=float)
        return origin + mean, jnp.where(used, moved - mean, 0)

    mean, values = centred(values)
    if not covariates:
        return mean, values
    means, x = centred(jnp.stack([baseline.covariates[name] for name in covariates], 1))
    whiten = inverse_root(product(x.T, x))[0]
    slopes = product(whiten.T, product(whiten, product(x.T, values)))
    return jnp.concatenate([mean - product(means, slopes), slopes]), values - product(x, slopes)


def _first_values(random: Random, params: Params, baseline: Baseline) -> tuple[Array, ...]:
    """Their residuals; the root of their covariance, its inverse, and `log det` of correlations."""
    residuals = baseline.first - jnp.ravel(params["first_mean"])[None]
    for name in random.covariates:
        shift = jnp.ravel(params[f"first_mean_{name}"])
        residuals -= jnp.outer(baseline.covariates[name], shift)
    spreads = jnp.ravel(params["first_sd"])
    varies = spreads > 0
    correlation = _correlations(jnp.ravel(params.get("first_corr", jnp.zeros(0))), varies)
    whiten, log_det = inverse_root(correlation)
    whiten *= jnp.where(varies, 1 / jnp.where(varies, spreads, 1), 0)[None]
    residuals = jnp.where(varies[None], residuals, 0)
    return residuals, spreads[:, None] * cholesky(correlation), whiten, log_det


def _correlation_root(random: Random, params: Params, spreads: Array) -> Array:
    if not random.pairs:
        return jnp.eye(len(spreads))
    return cholesky(_correlations(jnp.stack([params[name] for name in random.pairs]), spreads > 0))


def _correlations(pairs: Array, varies: Array) -> Array:
    """The matrix. What does not vary is correlated with nothing."""
    upper = jnp.zeros(2 * varies.shape).at[np.triu_indices(len(varies), 1)].set(pairs)
    upper = jnp.where(varies[:, None] & varies[None], upper, 0)
    return _inside(upper + upper.T) + jnp.eye(len(varies))


def _inside(correlation: Array) -> Array:
    """Kept from ±1, where a root has no slope, and otherwise the same to rounding."""
    return correlation * (1 - jnp.finfo(correlation.dtype).eps ** 0.5 * correlation**32)


def _links(random: Random, params: Params, ending: str, states: int) -> Float[Array, "d k"]:
    found = (params.get(effect.named(ending), jnp.zeros(states)) for effect in random.drawn)
    return jnp.stack([jnp.ravel(x) for x in found], 1)


def _conditioned(links: Float[Array, "f k"], strength: Any) -> tuple[Array, Array]:
    """Each sign's covariance with the standardised effects, and the root of what they leave.

    The links are partial correlations, so any values from −1 to 1 make a law.
    """

    def condition(rest: Array, partial: Array) -> tuple[Array, Array]:
        partial = _inside(partial)
        left = jnp.cumprod(jnp.sqrt(1 - partial**2))
        weights = strength * partial * jnp.append(1.0, left[:-1])
        unexplained = jnp.sqrt(1 - strength**2 + (strength * left[-1]) ** 2)
        cross = product(rest, weights)
        return rest - jnp.outer(cross, weights) / (1 + unexplained), cross

    rest, crosses = jax.lax.scan(condition, jnp.eye(links.shape[1]), links, unroll=2)
    return crosses, rest
