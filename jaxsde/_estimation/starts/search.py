"""A global search in a box, whose effort grows until its answer is clear."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ..._compiler.checks import float_dtype
from ..._compiler.hosted import on_host, xp
from ..._compiler.loops import at_once, choose, in_turn, while_loop
from ..._objective.interface import Objective, Vector
from ..._objective.scaled import Scaled
from ..._optimisation.curvature import Curvature
from ..._optimisation.descent import Box, held_by_bound
from ..._optimisation.maximise import Ascent, Stage, exactly, maximise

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


def search(scaled: Scaled, box: Box, max_steps: ArrayLike) -> tuple[Ascent, Bool[Array, ""]]:
    """The highest regular maximum found, and whether the search is unsure of it.

    Each round scores, on thinned data, fresh points over the whole box and along each axis
    through the best maximum so far. The scans hold the other parameters at good values, so they
    find narrow peaks, such as a frequency, that scattered points miss. Newton's method runs from
    the most promising, and the winner is finished on all the data. The search ends when a round
    changes nothing and no other maximum comes near; until then the data in use double.
    """
    size, objective = len(box[0]), scaled.objective

    def advance(state: _Round) -> _Round:
        first = state.number == 0
        doublings = xp.maximum(state.number - 1, 0)
        stride = xp.maximum(objective.stride >> doublings, 1)
        starts, stage = _starts(objective, box, state, stride), Stage(_SAME, _TRIAL_STEPS, stride)
        trials = at_once(lambda start: maximise(objective, start, box, [stage]), starts)
        ranks = at_once(lambda trial: _rank(scaled, trial), trials)
        # The first trial starts at the best so far. If it wins, one pass confirms that maximum.
        unbeaten = xp.isfinite(state.rank) & (ranks[0] > ranks.max() - _SAME * state.unit)
        winner = xp.where(unbeaten, state.best.theta, trials.theta[xp.argmax(ranks)])
        found = maximise(objective, winner, box, [exactly(objective, max_steps)], None, starts[0])
        rank = _rank(scaled, found)
        movable = ~held_by_bound(found.theta, found.derivatives.gradient, box)
        curvature = Curvature.of(found.derivatives, movable)
        unit = _unit(curvature)

        gaps = (ranks.max() - ranks) / unit
        lead = xp.where(trials.verdict.converged & (gaps > 2 * _SAME), gaps, xp.inf).min()
        improved = first | (rank > state.rank + _SAME * unit)
        better = first | (rank > state.rank)
        best = choose(better, found, state.best)
        whole = stride == 1
        clean = found.verdict.converged & xp.isfinite(rank) & (whole | ~curvature.flat.any())
        confirmed = ~improved & (rank > state.rank - _SAME * unit)
        done = confirmed & clean & (lead > _DECISIVE) | (state.number + 1 >= _ROUNDS)
        unsure = improved | (lead < _CLOSE)
        return _Round(state.number + 1, best, xp.maximum(rank, state.rank), unit, done, unsure)

    zero, no = xp.zeros(()), xp.array(False)
    state = _Round(xp.int32(0), Ascent.at(xp.zeros(size)), zero - xp.inf, zero, no, no)
    state = while_loop(lambda state: ~state.done, advance, state)
    return state.best, state.unsure


def _starts(objective: Objective, box: Box, state: _Round, stride: Any) -> Points:
    """The best point so far, the best of a fresh cloud, and the scans' highest other peaks."""
    size = len(box[0])

    def scores(points: Points) -> Array:
        values = in_turn(lambda some: objective.values(some, stride), points.reshape(-1, 32, size))
        return xp.where(xp.isfinite(values), values, -xp.inf).ravel()

    cloud = to_box(_kronecker(state.number * _CLOUD + xp.arange(_CLOUD), size), box)
    top = _highest(scores(cloud), _CLOUD_STARTS)
    centre = xp.where(xp.isfinite(state.rank), state.best.theta, cloud[top[0]])

    ticks = (xp.arange(_SCAN) + _kronecker(state.number[None], 1)[0]) / _SCAN
    grid = to_box(xp.broadcast_to(ticks[:, None], (_SCAN, size)), box)
    lines = xp.where(np.eye(size, dtype=bool)[:, None], grid[None], centre[None, None])
    heights = scores(lines.reshape(-1, size)).reshape(size, _SCAN)
    padded = xp.pad(heights, ((0, 0), (1, 1)), constant_values=-xp.inf)
    is_peak = (heights > padded[:, :-2]) & (heights >= padded[:, 2:])
    after = (grid < centre[None]).sum(0)[:, None] - xp.arange(_SCAN)[None]
    is_other = (after != 0) & (after != 1)
    peaks = _highest(xp.where(is_peak & is_other, heights, -xp.inf).ravel(), _SCAN_STARTS)
    return xp.concatenate([centre[None], cloud[top], lines.reshape(-1, size)[peaks]])


def _highest(values: Array, count: int) -> Int[Array, " count"]:
    if on_host():
        return xp.argsort(-values, stable=True)[:count]
    return jax.lax.top_k(values, count)[1]


def _rank(scaled: Scaled, ascent: Ascent) -> Float[Array, ""]:
    return xp.where(scaled.has_collapsed(ascent.theta), -xp.inf, ascent.derivatives.value)


def _unit(curvature: Curvature) -> Float[Array, ""]:
    """The change in the objective that is worth one unit of log-likelihood."""
    ratios = xp.where(curvature.flat, 0, curvature.spread / curvature.values)
    return ratios.sum() / xp.maximum((ratios > 0).sum(), 1) + xp.finfo(float_dtype()).tiny


def _kronecker(indices: Int[Array, " k"], size: int) -> Points:
    """Roberts's evenly spread sequence in the unit cube; any stretch of it is as good as any."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (size + 1))
    return (0.5 + (indices[:, None] + 1) * ratio ** -np.arange(1.0, size + 1)[None]) % 1


def to_box(unit: Points, box: Box) -> Vector:
    """Uniform between finite bounds; towards an infinite one, magnitudes from 1e-11 to 1e11."""

    def magnitude(u: Array) -> Array:
        return xp.exp(4 * xp.tan(0.9 * xp.pi * (u - 0.5)))

    def coordinate(u: Array, low: float, high: float) -> Array:
        if np.isfinite(low):
            return low + (u * (high - low) if np.isfinite(high) else magnitude(u))
        if np.isfinite(high):
            return high - magnitude(1 - u)
        return xp.sign(u - 0.5) * magnitude(xp.abs(2 * u - 1))

    return xp.stack([coordinate(*each) for each in zip(unit.T, *box, strict=True)], axis=1)
