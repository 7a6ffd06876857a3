"""A global search in a box, whose effort grows until its answer is clear."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .curvature import Curvature
from .newton import Ascent, Box, full_tolerance, held_by_bound, newton
from .objective import Moments, Objective, Vector

Points = Float[Array, "k p"]

_CLOUD, _CLOUD_STARTS = 128, 3
_SCAN, _SCAN_STARTS = 64, 4
_TRIAL_STEPS = 10
_ROUNDS = 12
# Gaps between maxima, in units of log-likelihood.
_SAME, _CLOSE, _DECISIVE = 0.05, 2.0, 10.0


class _Round(NamedTuple):
    number: Int[Array, ""]
    best: Ascent
    rank: Float[Array, ""]  # the best's value, or −inf if it is no regular maximum
    unit: Float[Array, ""]
    done: Bool[Array, ""]
    unsure: Bool[Array, ""]


def search(objective: Objective, box: Box, max_steps: ArrayLike) -> tuple[Ascent, Bool[Array, ""]]:
    """The highest regular maximum found, and whether the search is unsure of it.

    Each round scores, on thinned data, fresh points over the whole box and along each axis
    through the best maximum so far. The scans hold the other parameters at good values, so they
    find narrow peaks, such as a frequency, that scattered points miss. Newton's method runs from
    the most promising, and the winner is finished on all the data. The search ends when a round
    changes nothing and no other maximum comes near; until then the data in use double.
    """
    size = len(box[0])

    def advance(state: _Round) -> _Round:
        first = state.number == 0
        doublings = jnp.maximum(state.number - 1, 0)
        blocks = jnp.minimum(objective.thinned << doublings, objective.blocks)
        starts = _starts(objective, box, state, blocks)
        trials = jax.vmap(
            lambda start: newton(
                lambda x: objective.moments(x, blocks, True),
                start,
                box,
                tolerance=_SAME,
                max_steps=_TRIAL_STEPS,
            )
        )(starts)
        ranks = jax.vmap(lambda trial: _rank(objective, trial))(trials)
        # The first trial starts at the best so far. If it wins, one pass confirms that maximum.
        unbeaten = jnp.isfinite(state.rank) & (ranks[0] > ranks.max() - _SAME * state.unit)
        found = newton(
            objective.moments,
            jnp.where(unbeaten, state.best.theta, trials.theta[jnp.argmax(ranks)]),
            box,
            tolerance=full_tolerance(objective),
            max_steps=max_steps,
            fallback=starts[0],
        )
        rank = _rank(objective, found)
        movable = ~held_by_bound(found.theta, found.moments.gradient, box)
        curvature = Curvature.of(found.moments, movable)
        unit = _unit(curvature)

        gaps = (ranks.max() - ranks) / unit
        lead = jnp.where(trials.converged & (gaps > 2 * _SAME), gaps, jnp.inf).min()
        improved = first | (rank > state.rank + _SAME * unit)
        better = first | (rank > state.rank)
        best = jax.tree.map(lambda a, b: jnp.where(better, a, b), found, state.best)
        whole = blocks == objective.blocks
        clean = found.converged & jnp.isfinite(rank) & (whole | ~curvature.flat.any())
        confirmed = ~improved & (rank > state.rank - _SAME * unit)
        done = confirmed & clean & (lead > _DECISIVE) | (state.number + 1 >= _ROUNDS)
        unsure = improved | (lead < _CLOSE)
        return _Round(state.number + 1, best, jnp.maximum(rank, state.rank), unit, done, unsure)

    zero, no, square = jnp.zeros(()), jnp.array(False), jnp.zeros((size, size))
    nothing = Moments(zero, jnp.zeros(size), square, square)
    state = _Round(
        jnp.int32(0),
        Ascent(jnp.zeros(size), nothing, no, no, jnp.int32(0)),
        zero - jnp.inf,
        zero,
        no,
        no,
    )
    state = jax.lax.while_loop(lambda state: ~state.done, advance, state)
    return state.best, state.unsure


def _starts(objective: Objective, box: Box, state: _Round, blocks: Array) -> Points:
    """The best point so far, the best of a fresh cloud, and the scans' highest other peaks."""
    size = len(box[0])

    def scores(points: Points) -> Array:
        values = jax.lax.map(
            lambda some: objective.values(some, blocks, True), points.reshape(-1, 32, size)
        )
        return jnp.where(jnp.isfinite(values), values, -jnp.inf).ravel()

    cloud = to_box(_kronecker(state.number * _CLOUD + jnp.arange(_CLOUD), size), box)
    _, top = jax.lax.top_k(scores(cloud), _CLOUD_STARTS)
    centre = jnp.where(jnp.isfinite(state.rank), state.best.theta, cloud[top[0]])

    ticks = (jnp.arange(_SCAN) + _kronecker(state.number[None], 1)[0]) / _SCAN
    grid = to_box(jnp.broadcast_to(ticks[:, None], (_SCAN, size)), box)
    lines = jnp.where(np.eye(size, dtype=bool)[:, None], grid[None], centre[None, None])
    heights = scores(lines.reshape(-1, size)).reshape(size, _SCAN)
    padded = jnp.pad(heights, ((0, 0), (1, 1)), constant_values=-jnp.inf)
    is_peak = (heights > padded[:, :-2]) & (heights >= padded[:, 2:])
    after = (grid < centre[None]).sum(0)[:, None] - jnp.arange(_SCAN)[None]
    is_other = (after != 0) & (after != 1)
    _, peaks = jax.lax.top_k(jnp.where(is_peak & is_other, heights, -jnp.inf).ravel(), _SCAN_STARTS)
    return jnp.concatenate([centre[None], cloud[top], lines.reshape(-1, size)[peaks]])


def _rank(objective: Objective, ascent: Ascent) -> Float[Array, ""]:
    return jnp.where(objective.has_collapsed(ascent.theta), -jnp.inf, ascent.moments.value)


def _unit(curvature: Curvature) -> Float[Array, ""]:
    """The change in the objective that is worth one unit of log-likelihood."""
    ratios = jnp.where(curvature.flat, 0, curvature.spread / curvature.values)
    return ratios.sum() / jnp.maximum((ratios > 0).sum(), 1) + jnp.finfo(ratios.dtype).tiny


def _kronecker(indices: Int[Array, " k"], size: int) -> Points:
    """Roberts's evenly spread sequence in the unit cube; any stretch of it is as good as any."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (size + 1))
    return (0.5 + (indices[:, None] + 1) * ratio ** -np.arange(1.0, size + 1)[None]) % 1


def to_box(unit: Points, box: Box) -> Vector:
    """Uniform between finite bounds; towards an infinite one, magnitudes from 1e-11 to 1e11."""

    def magnitude(u: Array) -> Array:
        return jnp.exp(4 * jnp.tan(0.9 * jnp.pi * (u - 0.5)))

    def coordinate(u: Array, low: float, high: float) -> Array:
        if np.isfinite(low):
            return low + (u * (high - low) if np.isfinite(high) else magnitude(u))
        if np.isfinite(high):
            return high - magnitude(1 - u)
        return jnp.sign(u - 0.5) * magnitude(jnp.abs(2 * u - 1))

    return jnp.stack([coordinate(*each) for each in zip(unit.T, *box, strict=True)], axis=1)
