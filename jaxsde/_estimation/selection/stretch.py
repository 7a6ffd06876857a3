"""One stretch of a path: its fit, whether its parameters change within it, and where."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ..._compiler.checks import float_dtype
from ..._compiler.hosted import on_host, xp
from ..._compiler.loops import choose, in_turn, scan, while_loop
from ..._compiler.trees import with_fields
from ..._data.between import cut
from ..._data.increments import Increments
from ..._data.pieces import row_by_row, stretches
from ..._model.sde import Scalar
from ..._numerics.laws import bridge_tail
from ..._objective.interface import Derivatives, Vector
from ..._objective.plain import Terms
from ..._objective.problem import Problem
from ..._optimisation.curvature import Curvature
from ..._optimisation.descent import Roles
from ..._optimisation.maximise import from_afar, maximise

Row = Int[Array, ""]
Series = Float[Array, " n"]

# These fits only serve to test and to place, so one on a ridge is stopped early.
_MOST_STEPS, _CLOSE_ENOUGH = 25, 0.01
_OVERSHOOT = 0.5826  # of a normal walk over a level, in steps (Siegmund, 1985)
_MOST_GUESSES, _NEAR = 4, 0.03  # guesses within this share of a stretch give the same fits
_SAMPLE, _HALVINGS = 2048, 10


class Settings(NamedTuple):
    """What the user asked for."""

    among: np.ndarray  # the positions, among the free parameters, of those that may change
    error_rate: ArrayLike
    level: ArrayLike
    shortest: ArrayLike  # increments


class Change(NamedTuple):
    """The likeliest one in a stretch. Rows are observations of the whole path."""

    pvalue: Scalar
    row: Row
    lower: Row
    upper: Row


class _Split(NamedTuple):
    """What the fits on either side of the guesses have shown so far."""

    profile: Series  # for a change after each term, the highest objective, up to a constant
    gains: Series  # of each term under the best earlier fit, over the later
    places: Int[Array, " 3"]  # the best, and the ends of its interval
    tried: Int[Array, " k"]
    guesses: Int[Array, ""]


def within(problem: Problem, first: Any, last: Any) -> Problem:
    """The same problem between two observations, which starts from the first row."""
    path, stepper = problem.path, problem.stepper
    if on_host() and problem.is_local:
        return with_fields(problem, path=cut(path, first, last))
    # At the path's own length, so that one compiled program serves every stretch.
    part = stretches(path, first[None], (last - first)[None], len(path.dt))
    options = with_fields(stepper.options, restarts=not stepper.filter.is_local)
    return with_fields(
        problem,
        path=jax.tree.map(lambda x: x[0], part),
        stepper=with_fields(stepper, options=options),
    )


def likeliest_change(
    problem: Problem, start: Any, first: Any, last: Any, settings: Settings
) -> Change:
    """Test the stretch; and if it fails, place the change by the likelihood.

    Each stretch is allowed its share of the error rate, in proportion to its increments.

    Args:
        start: A function from a stretch's problem to the start of its fit.
    """
    part = within(problem, first, last)
    theta, terms = _fitted(part, start(part), np.ones(problem.size, bool))
    rows, mask, divisible = part.rows, part.path.mask, part.likelihood.is_local
    axes = np.eye(problem.size, dtype=float_dtype())[settings.among]
    scores, counted = _scores(rows, terms, theta, axes, divisible=divisible)
    ends, seen = _ends(part, counted), xp.cumsum(mask)
    before = seen[xp.maximum(ends - 1, 0)]
    allowed = counted & (before >= settings.shortest) & (seen[-1] - before >= settings.shortest)

    squares, clock = _bridge(scores.T, counted)
    radius = xp.sqrt(xp.where(allowed, squares, 0).max()) + _OVERSHOOT / xp.sqrt(counted.sum())
    pvalue = bridge_tail(radius, len(axes)) * problem.path.n / seen[-1]
    pvalue = xp.where(allowed.any() & (pvalue < 1), pvalue, 1).astype(float_dtype())

    def distances(split: _Split) -> Array:
        return xp.abs(ends[split.places][:, None] - split.tried[None]).min(1)

    def is_open(split: _Split) -> Any:
        """Fits on either side of a wrong guess would confirm it, so the ends are tried too."""
        is_far = (split.guesses == 0) | (distances(split).max() > _NEAR * (last - first))
        return (pvalue <= settings.error_rate) & is_far & (split.guesses < _MOST_GUESSES)

    def improve(split: _Split) -> _Split:
        guess = ends[split.places[distances(split).argmax()]]
        sides = in_turn(
            lambda span: _fitted(within(problem, *span), theta, axes.any(0))[0],
            (xp.stack([first, first + guess]), xp.stack([first + guess, last])),
        )
        earlier, later = _values(rows, terms, sides, divisible=divisible).T
        gains = earlier - later
        own = xp.where(allowed & xp.isfinite(gains.sum()), later.sum() + xp.cumsum(gains), -xp.inf)
        profile, better = xp.maximum(split.profile, own), own.max() > split.profile.max()
        gains, best = choose(better, (gains, own.argmax()), (split.gains, split.places[0]))
        places = _interval(profile, gains, best, counted, allowed, settings.level)
        tried = xp.where(xp.arange(_MOST_GUESSES) >= split.guesses, guess, split.tried)
        return _Split(profile, gains, places, tried, split.guesses + 1)

    variance = clock * (1 - clock)
    peak = xp.where(allowed & (variance > 0), squares / variance, -1).argmax()
    zeros, untried = xp.zeros_like(squares), xp.zeros(_MOST_GUESSES, np.int32)
    split = _Split(zeros - xp.inf, zeros, xp.full(3, peak), untried, xp.int32(0))
    places = while_loop(is_open, improve, split).places
    return Change(pvalue, *(first + ends[places]).astype(np.int32))


def _fitted(part: Problem, start: Vector, movable: Any) -> tuple[Vector, Terms]:
    scaled, roles = part.scaled(), Roles(*part.roles())
    stages = [
        stage._replace(
            movable=stage.movable & movable, tolerance=xp.maximum(stage.tolerance, _CLOSE_ENOUGH)
        )
        for stage in from_afar(scaled.objective, roles, _MOST_STEPS)
    ]
    theta = maximise(scaled.objective, start, part.layout.box, stages, roles).theta
    return theta.astype(float_dtype()), scaled.terms


@row_by_row
def _scores(
    rows: Increments, terms: Terms, theta: Vector, axes: Float[Array, "q p"]
) -> tuple[Float[Array, "n q"], Bool[Array, " n"]]:
    def slope(axis: Vector) -> Series:
        return jax.jvp(lambda at: terms(at, rows), (theta,), (axis,))[1]

    counted = terms.counted(rows)
    return jnp.where(counted[:, None], jax.vmap(slope, out_axes=1)(axes), 0), counted


@row_by_row
def _values(rows: Increments, terms: Terms, thetas: Float[Array, "2 p"]) -> Float[Array, "n 2"]:
    found = jax.vmap(lambda theta: terms(theta, rows), out_axes=1)(thetas)
    return jnp.where(terms.counted(rows)[:, None], found, 0)


def _ends(part: Problem, counted: Bool[Array, " n"]) -> Int[Array, " n"]:
    """The observation at which each term ends."""
    mask = part.path.mask
    if part.likelihood.is_local:
        return xp.arange(len(mask) + 1 - len(counted), len(mask) + 1, dtype=np.int32)
    # Terms that span several steps are taken to span equally many.
    seen = xp.cumsum(mask)
    each = xp.maximum(seen[-1] // xp.maximum(counted.sum(), 1), 1)
    return (xp.searchsorted(seen, xp.minimum(each * xp.cumsum(counted), seen[-1])) + 1).astype(
        np.int32
    )


def _bridge(scores: Float[Array, "q n"], counted: Bool[Array, " n"]) -> tuple[Series, Series]:
    """The squared norm of the standardised sum of the scores, and the share of the information."""
    scores = xp.ascontiguousarray(scores) if on_host() else scores
    # A parameter on a bound has scores that do not sum to zero.
    scores = scores - (scores.sum(1) / counted.sum())[:, None] * counted[None]
    outer = scores @ scores.T
    spread = Curvature.of(Derivatives(outer[0, 0], outer[0], outer, outer), outer.diagonal() > 0)
    unit = (spread.axes * xp.where(spread.flat, 0, spread.values**-0.5)[None]).T @ scores
    bridge, clock = xp.cumsum(unit, 1), xp.cumsum(xp.einsum("qn,qn->n", unit, unit))
    return xp.einsum("qn,qn->n", bridge, bridge), clock / clock[-1]


def _interval(
    profile: Series, gains: Series, best: Row, counted: Array, allowed: Array, level: ArrayLike
) -> Int[Array, " 3"]:
    """The last term before the change, and the ends of its interval.

    The sum of the gains rises until the change and then falls. The interval spans the places where
    the profile is nearly highest (Siegmund, 1988): on either side, a walk that drifts down regains
    `x` with chance `exp(−ωx)`.
    """
    early, end = xp.arange(len(gains)) <= best, len(gains) - xp.argmax(counted[::-1])
    rising = _rate(gains, counted & early, 0, best + 1)
    falling = _rate(-gains, counted & ~early, best + 1, end)
    # A place before the best is the true one if the walk fell there, and then regained.
    falls = (profile[best] - profile) * xp.where(early, falling, rising)
    near = allowed & ~(falls > -xp.log(1 - xp.sqrt(level)))
    return xp.stack([best, xp.argmax(near), len(near) - 1 - xp.argmax(near[::-1])])


def _rate(gains: Series, keep: Array, first: Any, stop: Any) -> Scalar:
    """The `ω > 0` at which `exp(−ω gain)` has mean 1. For a true log-likelihood it is 1."""
    mean = xp.where(keep, gains, 0).sum() / keep.sum()
    picks = first + ((stop - first) * (xp.arange(_SAMPLE) / _SAMPLE)).astype(np.int32)
    picks = xp.minimum(picks, len(gains) - 1)
    weights = keep[picks] / keep[picks].sum()
    sample = xp.where(keep[picks], gains[picks], 0)
    sample = xp.where(keep[picks], sample - sample @ weights, 0)

    def halve(rate: Scalar, stride: Scalar) -> tuple[Scalar, None]:
        too_high = ~(xp.log(xp.exp(-rate * sample) @ weights) < rate * mean)
        return rate * 2 ** xp.where(too_high, -stride, stride), None

    normal = 2 * xp.maximum(mean, 0) / (sample**2 @ weights)
    return scan(halve, normal, xp.asarray(4 * 0.5 ** np.arange(_HALVINGS), normal.dtype))[0]
