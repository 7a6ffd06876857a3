"""The log density of a posterior: calibrated, then tempered, then given its prior."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from .._compiler.hosted import offloaded
from .._inference.result import Fit
from .._model.sde import Scalar
from .._objective.interface import Vector
from .._objective.penalty import Penalty
from .._objective.problem import Problem
from .._objective.scaled import Scaled
from .calibration import Calibration
from .population import population_priors
from .priors import Prior


@partial(offloaded, fetch=False)
def prior_and_penalty(
    problem: Problem, prior: Mapping[str, Any], fit: Fit | None, power: ArrayLike
) -> tuple[Prior, Penalty]:
    """For `power · H(θ) + log prior(θ)`. Only an `H` that is no log density needs its `fit`."""
    prior = population_priors(problem, fit) | dict(prior)
    joint, count = Prior(problem, prior), problem.likelihood.counted_terms(problem.rows).sum()
    if problem.likelihood.is_density or fit is None:
        return joint, Penalty(power, joint.log_density, count)
    calibration = Calibration.of(fit)
    moved = eqx.Partial(Calibration.moved, calibration, box=problem.layout.box)
    return joint, Penalty(power * calibration.size, joint.log_density, count, moved)


class Target:
    """What a sampler evaluates."""

    def __init__(self, problem: Problem, prior: Prior, penalty: Penalty) -> None:
        self.prior, self.box = prior, prior.box
        self.scaled: Scaled = problem.scaled(penalty)

    def contains(self, theta: Vector) -> Array:
        return ((self.box[0] <= theta) & (theta <= self.box[1])).all()

    def log_density(self, theta: Vector, thinned: bool = False) -> Scalar:
        """On all the data, or estimated from a sample; −inf off the box and in a collapse."""
        scaled, objective = self.scaled, self.scaled.objective
        value = objective.values(theta[None], objective.stride if thinned else 0)[0]
        if thinned:
            value *= objective.count / scaled.terms.counted(scaled.sample, rough=True).sum()
        sound = self.contains(theta) & jnp.isfinite(value) & ~scaled.has_collapsed(theta)
        return jnp.where(sound, value, -jnp.inf)
