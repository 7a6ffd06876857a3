"""Two ways to the mean of a tempered, multimodal posterior."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from .._objective.interface import Objective, Vector
from .._optimisation.maximise import Stage, maximise
from .chains import tuned_chain
from .mpcn import PAPER_NU, PAPER_RHO, Point, Scalar, Shocks, Tuning, draw_shocks, mpcn_step
from .target import Target

_PARTICLES, _STAGES, _MOVES = 192, 10, 3
_REFINEMENTS = 20


def chain_mean(target: Target, key: PRNGKeyArray, warmup: int, draws: int) -> Vector:
    """By the published algorithm: one plain chain, in the model's own coordinates."""
    start_key, chain_key = jax.random.split(key)
    start = jnp.clip(target.prior.draw(start_key), *target.box)

    def potential(theta: Vector) -> Scalar:
        # The plain sampler often proposes outside the box, which needs no pass over the data.
        inside = target.contains(theta)
        return -jax.lax.cond(inside, lambda: target.log_density(theta), lambda: -jnp.inf)

    point, tuning = Point(start, potential(start)), Tuning.plain(len(start), PAPER_RHO)
    positions, _ = tuned_chain(potential, point, tuning, chain_key, warmup + draws)
    return positions[warmup:].mean(0)


def population_mean(
    target: Target, objective: Objective, key: PRNGKeyArray, guess: Vector | None
) -> Vector:
    """By sequential Monte Carlo on thinned data (Del Moral, Doucet and Jasra, 2006).

    Resampling weighs the modes against each other, which one chain does only slowly. Damped
    Newton steps on a quarter of the data then remove the skew that tempering leaves in the mean.
    They also start from the model's own `guess`, since tempering leaves a drift all but unknown.
    """
    start_key, stage_key = jax.random.split(key)
    size = len(target.box[0])

    def log_likelihood(theta: Vector) -> Scalar:
        value = target.log_density(theta, thinned=True) - target.prior.log_density(theta)
        return jnp.where(jnp.isfinite(value), value, -jnp.inf)

    def stage(state: Any, key: PRNGKeyArray) -> tuple[Any, None]:
        thetas, values, power = state
        pick_key, move_key = jax.random.split(key)
        rise = _rise(values, 1 - power)
        weights = jax.nn.softmax(jnp.where(jnp.isfinite(values), rise * values, -jnp.inf))
        marks = (jnp.arange(_PARTICLES) + jax.random.uniform(pick_key)) / _PARTICLES
        picks = jnp.searchsorted(jnp.cumsum(weights), marks, method="compare_all")
        thetas, values, power = thetas[picks], values[picks], power + rise
        tuning = Tuning.of(thetas.mean(0), jnp.atleast_2d(jnp.cov(thetas.T)), PAPER_RHO)
        log_priors = jax.vmap(target.prior.log_density)

        def potential(theta: Vector) -> Scalar:
            return -power * log_likelihood(theta) - target.prior.log_density(theta)

        def move(points: Point, shocks: Shocks) -> tuple[Point, None]:
            step = jax.vmap(
                lambda point, shock: mpcn_step(potential, point, shock, tuning, PAPER_NU)
            )
            return step(points, shocks)[0], None

        points = Point(thetas, -power * values - log_priors(thetas))
        shocks = draw_shocks(move_key, size, PAPER_NU, (_MOVES, _PARTICLES))
        thetas, energies = jax.lax.scan(move, points, shocks)[0]
        return (thetas, -(energies + log_priors(thetas)) / power, power), None

    thetas = jax.vmap(target.prior.draw)(jax.random.split(start_key, _PARTICLES))
    state = thetas, jax.vmap(log_likelihood)(thetas), jnp.zeros(())
    (thetas, values, _), _ = jax.lax.scan(stage, state, jax.random.split(stage_key, _STAGES))

    # Where two modes share the mass the mean lies between them, so the best particle runs too.
    starts = [thetas.mean(0), thetas[jnp.argmax(values)]]
    if guess is not None:
        starts.append(jnp.clip(guess, *target.box))
    constant = jax.lax.stop_gradient(objective)
    stages = [Stage(0.1, _REFINEMENTS, jnp.maximum(objective.stride // 4, 1))]
    refined = jax.vmap(lambda start: maximise(constant, start, target.box, stages))(
        jax.lax.stop_gradient(jnp.stack(starts))
    )
    return refined.theta[jnp.argmax(refined.derivatives.value)]


def _rise(values: Float[Array, " k"], most: Scalar) -> Scalar:
    """The largest rise of the power, on a fine ladder, that keeps half the particles effective."""
    finite = jnp.isfinite(values)
    ladder = most * 0.7 ** jnp.arange(80.0)
    weights = jax.nn.softmax(jnp.where(finite[None], ladder[:, None] * values[None], -jnp.inf))
    enough = (weights**2).sum(1) * finite.sum() <= 2
    return jnp.where(enough, ladder, ladder[-1]).max()
