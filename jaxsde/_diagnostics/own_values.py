"""A population as one plain model, whose rows carry their series' own values."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PyTree

from .._compiler.hosted import hosted, stop_gradient
from .._compiler.trees import with_fields
from .._data.finding import Cause, Finding
from .._data.path import Path
from .._estimation.population.effects import Conditional, conditional
from .._filters.stepper import Stepper
from .._inference.result import Estimate
from .._likelihoods.gaussian import GAUSSIAN
from .._likelihoods.population.marginal import Marginal, inner_of, plain_model, random_of
from .._likelihoods.population.prepare import population
from .._model.observation import takes_covariates
from .._model.random import Random
from .._model.sde import SDE
from .._numerics.arrays import namespace
from .._objective.spec import Spec
from .cures import HAC, JUMPS, ROBUST, SERIES

OWN = "own values"  # the covariate, which holds their distances from the common ones
LONG_SERIES = 50  # steps, on average
# A fitted level makes a short series' residuals depend on each other, as these would.
_DEPENDENCE = (Cause.NOISE, Cause.AVERAGING, Cause.MEMORY, Cause.CLUSTERING)


class _AtOwnValues(eqx.Module):
    function: Callable[..., Any]
    random: Random = eqx.field(static=True)
    covariates: tuple[str, ...] | None = eqx.field(static=True)  # None for all

    def __call__(self, t: Array, y: Array, params: PyTree, x: dict[str, Array]) -> Any:
        common = jnp.stack([effect.common(params) for effect in self.random.effects])
        names = [name for name in x if name != OWN] if self.covariates is None else self.covariates
        extra = [] if self.covariates == () else [{name: x[name] for name in names}]
        return self.function(t, y, self.random.own(params, common + x[OWN]), *extra)


def with_own_values(spec: Spec, path: Path, fit: Estimate) -> tuple[Spec, Path]:
    """For the checks of a fit. Each series has the mean of its effects, given its data."""
    model, likelihood = plain_model(spec.model), spec.likelihood
    model_there, marginal, stepper, params = prepared(spec, path, fit)
    column = _own_column(marginal, stepper, stop_gradient(params), path)
    random = random_of(model_there)

    def wrapped(function: Any, covariates: tuple[str, ...] | None) -> Any:
        return function and _AtOwnValues(function, random, covariates)

    if (hidden := model.hidden) is not None:
        seen, parts = hidden.observation, {}
        for name, part in ("value", seen.value), ("error", seen.error):
            parts[name] = part and wrapped(part, None if takes_covariates(part) else ())
        hidden = with_fields(hidden, observation=with_fields(seen, **parts))
    model = with_fields(
        model,
        drift=wrapped(model.drift, model.covariates),
        diffusion=wrapped(model.diffusion, model.covariates),
        covariates=(*model.covariates, OWN),
        hidden=hidden,
        transition=None,
    )
    likelihood = inner_of(likelihood)
    if likelihood.traits.scheme == "exact":  # that law takes no covariates
        model, likelihood = model.with_scheme("moments"), GAUSSIAN
    columns = {"covariates": path.covariates | {OWN: column[0]}, "dx": path.dx | {OWN: column[1]}}
    return with_fields(spec, model=model, likelihood=likelihood), with_fields(path, **columns)


def prepared(spec: Spec, path: Path, fit: Estimate) -> tuple[SDE, Any, Stepper, PyTree]:
    """The model, the marginal likelihood and the stepper for this path, and the fit's values."""
    params = fit.layout.unpack(fit.theta)
    if (problem := fit.context) is not None and problem.path is path:
        return problem.model, problem.likelihood, problem.stepper, params
    model, marginal = population(spec.model, path, spec.likelihood, params)
    return model, marginal, Stepper.on(model, path, params, marginal.gates), params


@hosted
def given_data(marginal: Marginal, stepper: Stepper, params: PyTree, path: Path) -> Conditional:
    return conditional(marginal, stepper, params, stepper.rows(path))


@hosted
def _own_column(marginal: Marginal, stepper: Stepper, params: PyTree, path: Path) -> Any:
    """With its increments, which are zero within a series."""
    random, xp = random_of(stepper.model), namespace(path, params)
    means = given_data(marginal, stepper, params, path).mean[:, : len(random.effects)]
    common = [params[effect.entry][effect.index] for effect in random.effects]
    common = [
        xp.log(xp.maximum(x, xp.finfo(x.dtype).tiny ** 0.25)) if effect.is_log else x
        for x, effect in zip(common, random.effects, strict=True)
    ]
    owners = xp.zeros(len(path.t), int) if path.series is None else path.series
    column = (means - xp.stack(common)[None])[owners]
    return column, xp.zeros_like(column[1:])


def for_population(findings: list[Finding], path: Path) -> list[Finding]:
    """Less those that come from treating the series' values as known, and with cures it takes."""
    if OWN not in path.covariates:
        return findings
    count = 1 if path.series is None else jax.device_get(path.series)[-1] + 1
    is_short = len(path.t) < LONG_SERIES * count
    kept = [x for x in findings if x.label != OWN and not (is_short and x.cause in _DEPENDENCE)]
    return [x._replace(cure=_cure_of(x)) for x in kept]


def _cure_of(finding: Finding) -> str:
    if ROBUST.code not in finding.cure:
        return finding.cure.replace(str(HAC), str(SERIES))
    pooled = f"fit without `with_random`, by {ROBUST.code} and {SERIES.code}."
    if JUMPS.code in finding.cure:
        return f"If the outliers are jumps, use {JUMPS}. Otherwise mask them, or {pooled}"
    return f"Mask the outliers, or {pooled}"
