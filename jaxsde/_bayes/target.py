"""The log density of a posterior: calibrated, then tempered, then given its prior."""

from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from .._data.increments import Increments
from .._inference.result import Fit
from .._model.sde import Scalar
from .._objective.fast.interleaved import Vector
from .._objective.problem import Problem
from .calibration import Calibration
from .priors import Prior


class Target(eqx.Module):
    """`power · H(θ) + log prior(θ)`, as an objective whose terms share the prior equally."""

    prior: Prior
    objective: Any

    def __init__(
        self, problem: Problem, prior: Mapping[str, Any], fit: Fit | None, power: ArrayLike = 1.0
    ) -> None:
        """`fit` is the maximum of `H`; only an objective that is no log density needs it."""
        self.prior = joint = Prior(problem, prior)
        count = problem.likelihood.counted_terms(problem.rows).sum()
        calibration = None
        if not problem.likelihood.is_density and fit is not None:
            calibration = Calibration.of(fit)

        def wrap(terms: Callable[..., Array], factor: Scalar) -> Callable[..., Array]:
            def weighted(theta: Vector, block: Increments) -> Array:
                weight, moved = power * factor, theta
                if calibration is not None:
                    weight = weight * calibration.size
                    moved = calibration.moved(theta, problem.layout.box)
                return weight * terms(moved, block) + joint.log_density(theta) / count

            return weighted

        self.objective = problem.scaled(wrap).objective

    @property
    def box(self) -> tuple[Vector, Vector]:
        return self.prior.box

    def contains(self, theta: Vector) -> Array:
        return ((self.box[0] <= theta) & (theta <= self.box[1])).all()

    def log_density(self, theta: Vector, blocks: int | None = None) -> Scalar:
        """On all the data, or estimated from some blocks; −inf off the box and in a collapse."""
        objective = self.objective
        value = objective.values(theta[None], blocks)[0]
        if blocks is not None:
            value *= objective.counted.sum() / objective.counted[:blocks].sum()
        sound = self.contains(theta) & jnp.isfinite(value) & ~objective.has_collapsed(theta)
        return jnp.where(sound, value, -jnp.inf)
