"""What the data of each series say about its own values."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from ..._compiler.hosted import offloaded
from ..._data.host import Attachment
from ..._data.increments import Increments
from ..._filters.stepper import Stepper
from ..._inference.effects import Effects
from ..._likelihoods.population.marginal import Marginal, Population
from ..._model.random import Random
from ..._numerics.conditioning import root_or_zero


class Conditional(NamedTuple):
    """The moments of each series' effects given its data, and its log-likelihood."""

    mean: Float[Array, "series m"]  # on the scale on which they are normal, as is `cov`
    cov: Float[Array, "series m m"]
    values: Float[Array, "series k"]
    sd: Float[Array, "series k"]
    loglik: Float[Array, " series"]

    def table(self, random: Random) -> Effects:
        names = tuple(effect.name for effect in random.effects)
        spreads = tuple(effect.named("sd") for effect in random.drawn)
        return Effects(self.values, self.sd, names, spreads, Attachment())


@offloaded
def conditional(marginal: Any, stepper: Stepper, params: PyTree, rows: Increments) -> Conditional:
    assert isinstance(marginal, Marginal)
    population = Population(marginal, stepper, params, rows)
    points, log_weights = population.nodes()
    weights = jax.nn.softmax(log_weights, 1)[..., None]

    def centred(x: Array) -> tuple[Array, Array]:
        moves = x - x[:, :1]  # so that equal values have a variance of exactly zero
        mean = (weights * moves).sum(1, keepdims=True)
        return x[:, 0] + mean[:, 0], moves - mean

    mean, deviations = centred(points)
    cov = (weights[..., None] * deviations[..., None] * deviations[..., None, :]).sum(1)
    effects = population.random.effects
    values, misses = centred(
        jnp.stack([x.value(points[..., i]) for i, x in enumerate(effects)], -1)
    )
    sd = root_or_zero((weights * misses**2).sum(1))
    return Conditional(mean, cov, values, sd, jax.nn.logsumexp(log_weights, 1))
