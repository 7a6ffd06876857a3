"""Default priors for the law of a population."""

from typing import Any

import jax.numpy as jnp

from .._inference.result import Fit
from .._objective.problem import Problem

_WIDE = 5.0


def population_priors(problem: Problem, fit: Fit | None) -> dict[str, Any]:
    """Wide ones on the scale of the maximum. Correlations are uniform, as any bounded value is.

    A spread is half-normal, which allows zero (Gelman, 2006).
    """
    import numpyro.distributions as dist

    if (random := problem.model.random) is None or fit is None:
        return {}
    effects, params, priors = fit.effects(), fit.params, {}
    rows = problem.likelihood.first_steps(problem.rows)  # type: ignore[attr-defined]

    def error(name: str) -> Any:
        return jnp.nan_to_num(fit.stderr[name], posinf=0)

    def slope(size: Any, covariate: str) -> Any:
        return dist.Normal(jnp.zeros_like(size), _WIDE * size / rows.covariates[covariate].std())

    for position, effect in enumerate(random.effects):
        size = jnp.ones(())
        if not effect.is_log:
            own = [effect.named("sd")] if effect.is_random else []
            between = sum(params[name] ** 2 + error(name) ** 2 for name in own)
            noise = len(effects) * error(effect.entry)[effect.index] ** 2
            size = jnp.sqrt(between + noise + effects.values[:, position].var())
            size = jnp.where(size > 0, size, 1)
        if effect.is_random:
            priors[effect.named("sd")] = dist.HalfNormal(size if effect.is_log else _WIDE * size)
        priors |= {effect.named(name): slope(size, name) for name in effect.covariates}
    if random.first:
        size = jnp.where(params["first_sd"] > 0, params["first_sd"], 1)
        reach = _WIDE * (size + len(effects) ** 0.5 * error("first_mean"))
        priors["first_mean"] = dist.Normal(params["first_mean"], reach)
        priors["first_sd"] = dist.LogNormal(jnp.log(size), 2.0)
        total = rows.y.std(0) + size
        priors |= {f"first_mean_{name}": slope(total, name) for name in random.covariates}
    return priors
