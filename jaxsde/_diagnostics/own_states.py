"""The hidden states and the futures of series that each have their own values."""

import math
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray, PyTree

from .._compiler.compiled import compiled
from .._compiler.trees import with_fields
from .._data.host import Attachment
from .._data.path import Path
from .._estimation.population.effects import Conditional, conditional
from .._filters.stepper import Stepper
from .._inference.result import Estimate
from .._likelihoods.population.marginal import Marginal, Population, plain_model, random_of
from .._model.layout import Layout
from .._model.random import Random
from .._model.sde import SDE
from .._numerics.conditioning import root_of
from .._numerics.matrices import product
from .._objective.spec import Spec
from .own_values import given_data, prepared


def population_states(
    marginal: Marginal, stepper: Stepper, params: PyTree, path: Path, key: Any, draws: int
) -> tuple[Array, Array, Array | None]:
    """The mean and covariance of each state, over its series' effects too; and whole paths."""
    population = Population(marginal, stepper, params, rows := stepper.rows(path))

    def by_row(function: Any, *each: Any) -> Any:
        """`function(filter of a point, ...)` for each series, back in the order of the rows."""

        def of_series(item: Any) -> Any:
            (piece, _, time), *rest = item

            def filtered(point: Array) -> Any:
                own_stepper, own = population.of_series(point, time)
                return own_stepper.at(own, piece)

            return function(filtered, *rest)

        whole = None
        for block in marginal.blocks:
            items = population.pieces(block), *(x[block.owners] for x in each)
            found = jax.lax.map(jax.vmap(of_series), items)
            places = jnp.where(block.used, block.places, len(rows.h))
            blank = jax.tree.map(lambda x: jnp.zeros((len(rows.h), *x.shape[3:])), found)
            whole = jax.tree.map(
                lambda old, new, at=places: old.at[at].set(new, mode="drop"), whole or blank, found
            )
        return whole

    def moments(filtered: Any, points: Array, weights: Array) -> tuple[Array, Array]:
        means, covs = jax.vmap(lambda x: (own := filtered(x)).smooth(own.run()))(points)
        used = (weights > 0)[:, None, None]
        mean = jnp.where(used, weights[:, None, None] * means, 0).sum(0)
        covs += (means - mean[None])[..., None] * (means - mean[None])[..., None, :]
        return mean, jnp.where(used[..., None], weights[:, None, None, None] * covs, 0).sum(0)

    points, log_weights = population.nodes()
    mean, cov = by_row(moments, points, jax.nn.softmax(log_weights, 1))
    if key is None:
        return mean, cov, None

    def paths(filtered: Any, centre: Array, spread: Array, key: PRNGKeyArray) -> list[Array]:
        def one(key: PRNGKeyArray) -> Array:
            effects_key, path_key = jax.random.split(key)
            own = filtered(_normal(centre, spread, effects_key))
            return own.draw(own.run(), path_key)

        return [jax.vmap(one, out_axes=1)(jax.random.split(key, draws))]

    found = conditional(marginal, stepper, params, rows)
    (drawn,) = by_row(paths, found.mean, found.cov, jax.random.split(key, len(points)))
    return mean, cov, drawn.swapaxes(0, 1)


def as_one_series(
    spec: Spec, path: Path, fit: Estimate, key: PRNGKeyArray, draws: int
) -> tuple[SDE, Estimate]:
    """The plain model, and a posterior of the series' own parameters, from which to forecast."""
    if path.series is not None:
        raise ValueError(
            "A forecast is of one series, with its own values: pass that one, as in "
            "js.forecast(model, paths[name], fit, ...). It need not be one that was fitted."
        )
    model, marginal, stepper, params = prepared(spec, path, fit)
    found, random, plain = (
        given_data(marginal, stepper, params, path),
        random_of(model),
        plain_model(model),
    )
    # A series' own values may lie beyond the bounds of the common ones.
    layout = Layout(
        tuple(
            replace(entry, low=-math.inf, high=math.inf)
            if any(effect.entry == entry.name for effect in random.effects)
            else entry
            for entry in plain.entries or ()
        )
    )
    samples = getattr(fit, "samples", None)
    thetas = fit.theta[None] if samples is None else samples.reshape(-1, len(fit.theta))

    theta, samples = _own_draws(random, (fit.layout, layout), params, thetas, found, key, draws)
    return plain, with_fields(
        fit, layout=layout, theta=theta, samples=samples, _problem=Attachment()
    )


@compiled
def _own_draws(
    random: Random,
    layouts: Any,
    params: PyTree,
    thetas: Array,
    found: Conditional,
    key: Any,
    draws: int,
) -> tuple[Array, Array]:
    """The series' parameters at the mean of its effects, and at draws of them."""

    def drawn(key: PRNGKeyArray) -> Array:
        pick_key, effects_key = jax.random.split(key)
        common = layouts[0].unpack(jax.random.choice(pick_key, thetas))
        return layouts[1].pack(
            random.own(common, _normal(found.mean[0], found.cov[0], effects_key))
        )

    keys = jax.random.split(jax.random.fold_in(key, np.uint32(2**31)), draws)
    return layouts[1].pack(random.own(params, found.mean[0])), jax.vmap(drawn)(keys)


def _normal(mean: Array, cov: Array, key: PRNGKeyArray) -> Array:
    return mean + product(root_of(cov), jax.random.normal(key, mean.shape))
