"""Choosing λ from the data."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from .._core.path import with_fields
from .._optimisation.newton import full_tolerance, held_by_bound, newton
from .._optimisation.objective import Vector
from .._optimisation.spectrum import Spectrum
from .maximum import maximum
from .problem import Problem

PILOT = 0.5
CANDIDATES = (0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.05, 0.02)


def with_lam(problem: Problem, lam: ArrayLike) -> Problem:
    return with_fields(problem, likelihood=with_fields(problem.likelihood, lam=jnp.asarray(lam)))


def along_lam(
    problem: Problem, lams: Float[Array, " k"], start: Vector, max_steps: ArrayLike
) -> tuple[Float[Array, "k p"], Float[Array, "k p"], Bool[Array, " k"]]:
    """The estimate, its variances and its soundness at each λ, each started from the last."""
    box = problem.layout.box

    def follow(theta: Vector, lam: Array) -> tuple[Vector, tuple[Vector, Vector, Array]]:
        objective = with_lam(problem, lam).scaled().objective
        ascent = newton(
            objective.moments, theta, box, tolerance=full_tolerance(objective), max_steps=max_steps
        )
        held = held_by_bound(ascent.theta, ascent.moments.gradient, box)
        spectrum = Spectrum.of(ascent.moments, ~held)
        inverse = spectrum.inverse()
        variance = (inverse @ ascent.moments.outer @ inverse).diagonal()
        variance = jnp.where(held | spectrum.undetermined, jnp.inf, variance)
        sound = ascent.converged & ~objective.has_collapsed(ascent.theta)
        return jnp.where(sound, ascent.theta, theta), (ascent.theta, variance, sound)

    return jax.lax.scan(follow, start, lams)[1]


def with_chosen_lam(problem: Problem, max_steps: ArrayLike) -> Problem:
    """The problem at the λ of least estimated squared error, started at its maximum.

    The bias is judged against the most robust sound estimate (Warwick and Jones, 2005), less
    the part of the difference that sampling explains.
    """
    still = jax.lax.stop_gradient(with_lam(problem, PILOT))
    pilot, _ = maximum(still, still.scaled().objective, max_steps)
    start = still.start()
    if start is not None:
        start = jnp.where(still.scaled().objective.has_collapsed(pilot.theta), start, pilot.theta)
    lams = jnp.array(CANDIDATES)
    thetas, variances, sound = along_lam(
        still, lams, pilot.theta if start is None else start, max_steps
    )

    anchor = jnp.argmax(sound)
    unit = variances[anchor][None]
    judged = jnp.isfinite(unit) & (unit > 0)
    variance = jnp.where(judged, variances / unit, 0).sum(1)
    difference = jnp.where(judged, (thetas - thetas[anchor][None]) ** 2 / unit, 0).sum(1)
    squared_bias = jnp.maximum(difference - 2 * jnp.maximum(variance[anchor] - variance, 0), 0)
    best = jnp.argmin(jnp.where(sound, variance + squared_bias, jnp.inf))
    init = problem.layout.split(thetas[best], free_only=True)
    return with_fields(with_lam(problem, lams[best]), init=init)
