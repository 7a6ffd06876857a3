"""Finding when a model's parameters changed."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Int, PyTree

from ..._compiler.checks import check_choice, check_count, is_concrete
from ..._compiler.hosted import hosted, on_host, stop_gradient, xp
from ..._compiler.loops import cond, in_turn, while_loop
from ..._compiler.settings import own_settings
from ..._compiler.trees import with_fields
from ..._data.between import cut
from ..._data.host import Attachment, announce
from ..._data.path import Path, refuse_batch
from ..._inference.covariance import COVARIANCES
from ..._inference.result import Fit
from ..._likelihoods.base import Likelihood
from ..._likelihoods.gaussian import GAUSSIAN
from ..._likelihoods.power import chooses_lam
from ..._model.sde import SDE, Scalar
from ..._model.status import FAILED, Status
from ..._objective.interface import Vector
from ..._objective.problem import Problem
from ..conclude import in_context
from ..fit import solve
from ..maximum import maximum_fit, start_of
from .arguments import probability, problem_of
from .changes import ChangePoints
from .stretch import Change, Settings, likeliest_change, within

MOST_CHANGES = 1000
_SHORTEST, _FOR_EACH_PARAMETER = 10, 5


class _Search(NamedTuple):
    """Entry `j` is about the change that starts stretch `j`, or about that stretch."""

    changes: Change  # the first is the path's start, and those after the last change are its end
    untested: Bool[Array, " k"]  # the stretches
    stale: Bool[Array, " k"]  # the changes whose neighbours are not those they were tested between
    found: Int[Array, ""]  # changes
    pvalue: Scalar  # of the first test; NaN before it
    is_cut_short: Any


@own_settings
def change_points(
    model: SDE,
    path: Path,
    likelihood: Likelihood = GAUSSIAN,
    *,
    among: str | Sequence[str] | None = None,
    error_rate: ArrayLike = 0.05,
    level: ArrayLike = 0.95,
    shortest: int | None = None,
    most: int = 20,
    init: PyTree = None,
    fixed: Mapping[str, Any] | None = None,
    cov: str = "sandwich",
    max_steps: int | None = None,
    plain: bool = False,
) -> ChangePoints:
    """Find the times at which the parameters changed, and fit each stretch between them.

    Let `S_k` be the sum of the first `k` scores at the fit, and `M` that of all their outer
    products. With no change, `max_k S_kᵀ M⁻¹ S_k` is the largest squared norm of a Brownian bridge
    (Lee, Ha, Na and Na, 2003). A stretch that fails this test is split where the likelihood is
    highest, and both parts are tested in turn. Last, each change is tested and placed again between
    its neighbours. With `Holder`, spikes and jumps are not taken for changes. The scores must be
    uncorrelated, so clustered volatility looks like changes; a warning says when it explains the
    data as well. It works under `jit` and `vmap`.

    Args:
        among: The parameters to test; by default, all. The others are taken to stay the same.
        error_rate: The chance of reporting a change where there is none.
        level: Of the intervals for the times.
        shortest: The fewest increments in a stretch; by default 5 for each free parameter, and at
            least 10.
        most: The most changes to look for.
        init: As for `fit`; so are `fixed`, `cov`, `max_steps` and `plain`.

    Example:
        >>> moves = np.tile([1, -2, -1, 2], 225) * np.repeat([1, 2, 1], 300)
        >>> path = js.Path(np.arange(901), np.r_[0, moves.cumsum()])
        >>> js.change_points(js.models.brownian(), path, js.Holder(0.3)).times.round(-1).tolist()
        [300.0, 600.0]
    """
    refuse_batch(path)
    check_choice("cov", cov, COVARIANCES)
    problem = problem_of(model, path, likelihood, init, fixed, cov, max_steps, plain)
    layout, most = problem.layout, check_count("most", most, most=MOST_CHANGES)
    chosen = np.ones(problem.size, bool) if among is None else layout.chosen("among", among)
    shortest = max(_SHORTEST, _FOR_EACH_PARAMETER * problem.size) if shortest is None else shortest
    _check_path(problem.path, shortest := check_count("shortest", shortest, problem.size + 1))
    rates = probability("error_rate", error_rate), probability("level", level)
    whole = in_context(solve, problem)
    problem = whole.context or problem
    if chooses_lam(problem.likelihood):
        problem = problem.at_lam(whole.settings["lam"])
    places = tuple(np.flatnonzero(chosen).tolist())
    found = _change_points(problem, whole, places, *rates, np.int32(shortest), most)
    if whole.context is None or not is_concrete(found):
        return found
    announce(found := _with_data(found, problem, whole))
    return found


def _check_path(path: Path, shortest: int) -> None:
    if path.series is not None:
        raise ValueError("`path` holds several series. Look for changes in one at a time.")
    count = len(path.dt) if not is_concrete(path.valid) or path.valid is None else int(path.n)
    if count < 2 * shortest:
        raise ValueError(
            f"The path is too short to split: it has {count:,} increments, and each of two "
            f"stretches needs {shortest:,}. Lower `shortest`, or hold some parameters with `fixed`."
        )


@hosted
def _change_points(
    problem: Problem,
    whole: Fit,
    among: tuple[int, ...],
    error_rate: Scalar,
    level: Scalar,
    shortest: ArrayLike,
    most: int,
) -> ChangePoints:
    settings = stop_gradient(Settings(np.array(among), error_rate, level, shortest))
    theta = stop_gradient(whole.theta[problem.layout.free])

    def start(part: Problem) -> Vector:
        """A change can take the whole path's fit far from any stretch's, so a guess is better."""
        own = start_of(part) if part.model.start is not None and not part.init else None
        return theta if own is None else stop_gradient(own)

    failed = xp.asarray(FAILED)[whole.status]
    search = _search(stop_gradient(problem), start, settings, most, failed)
    count, changes = search.found, search.changes
    size = int(count) if on_host() else most
    found = xp.arange(size) < count
    rows = xp.stack(changes[1:], 1)[1 : size + 1]
    times, lower, upper = xp.where(found[None], problem.path.t[rows.T], xp.nan)
    return ChangePoints(
        count=count,
        times=times,
        lower=lower,
        upper=upper,
        rows=xp.where(found[:, None], rows, -1),
        pvalues=xp.where(found, changes.pvalue[1 : size + 1], xp.nan),
        pvalue=xp.where(failed, 1, search.pvalue),
        fits=_fits(problem, whole, start, changes.row[: size + 2], count),
        whole=whole,
        is_cut_short=search.is_cut_short,
        error_rate=error_rate,
        level=level,
        among=tuple(problem.layout.names[i] for i in problem.layout.free[list(among)]),
        _path=Attachment(),
    )


def _search(
    problem: Problem, start: Callable[[Problem], Vector], settings: Settings, most: int, failed: Any
) -> _Search:
    """Split the untested stretches, longest first; then test each change between its neighbours."""
    places = xp.arange(most + 2)

    def advance(state: _Search) -> _Search:
        changes, untested, stale, count = state[:4]
        splitting, rows = untested.any(), changes.row
        lengths = xp.where(untested, xp.roll(rows, -1) - rows, -1)
        left = xp.where(splitting, lengths.argmax(), stale.argmax() - 1)
        own, right = places == left + 1, left + xp.where(splitting, 1, 2)
        new = likeliest_change(problem, start, rows[left], rows[right], settings)
        passes = new.pvalue <= settings.error_rate
        inserts, drops = splitting & passes & (count < most), ~splitting & ~passes
        # Entries after the stretch make room for a new change, or close up over a dropped one.
        shift = xp.where(places > left, xp.int32(drops) - xp.int32(inserts), 0)
        changes, untested, stale = jax.tree.map(
            lambda x: x[xp.minimum(places + shift, most + 1)],
            (changes, untested & (places != left), stale & (splitting | ~own)),
        )
        writes = own & passes & (inserts | ~splitting)
        changes = jax.tree.map(lambda old, x: xp.where(writes, x, old), changes, new)
        count = count + xp.int32(inserts) - xp.int32(drops)
        untested |= inserts & (own | (places == left))
        neighbours = (places == left) | (places == left + xp.where(inserts, 2, 1))
        stale = (stale & ~writes) | ((inserts | drops) & neighbours)
        return _Search(
            changes,
            untested,
            stale & (places > 0) & (places <= count),
            count,
            xp.where(xp.isnan(state.pvalue), new.pvalue, state.pvalue),
            state.is_cut_short | (splitting & passes & ~inserts),
        )

    rows = xp.where(places > 0, len(problem.path.dt), 0).astype(np.int32)
    ends, none = Change(xp.ones(most + 2), rows, rows, rows), xp.zeros(most + 2, bool)
    state = _Search(ends, (places == 0) & ~failed, none, xp.int32(0), xp.asarray(xp.nan), none[0])
    return while_loop(lambda state: (state.untested | state.stale).any(), advance, state)


def _fits(
    problem: Problem, whole: Fit, start: Callable[[Problem], Vector], rows: Array, count: Any
) -> tuple[Fit, ...]:
    """Between each of the rows and the next."""
    if on_host() and not count:
        return (whole,)
    blank = jax.tree.map(lambda x: xp.full_like(x, xp.nan if x.dtype.kind == "f" else 0), whole)
    blank = with_fields(blank, status=xp.full_like(whole.status, Status.BAD_DATA))

    def fitted(span: Array) -> Fit:
        part = within(problem, span[0], xp.maximum(span[1], span[0] + 1))
        steps = xp.where(span[0] < span[1], problem.options.max_steps, 0)
        fit = maximum_fit(part.starting_at(start(part)), problem.options.cov, steps)
        return fit if on_host() else jax.tree.map(lambda x, like: x.astype(like.dtype), fit, blank)

    def of_span(span: Array) -> Fit:
        return cond(span[0] < span[1], fitted, lambda _: blank, span)

    fits = in_turn(of_span, xp.stack([rows[:-1], rows[1:]], 1))
    return tuple(jax.tree.map(lambda x, k=k: x[k], fits) for k in range(len(rows) - 1))


def _with_data(found: ChangePoints, problem: Problem, whole: Fit) -> ChangePoints:
    """Each fit knows its own stretch, as if `fit` had been called on it."""
    path = problem.path
    rows = [0, *np.asarray(found.rows)[:, 0].tolist(), len(path.dt)]
    parts = (with_fields(problem, path=cut(path, *span)) for span in pairwise(rows))
    fits = (with_fields(x, _problem=Attachment(y)) for x, y in zip(found.fits, parts, strict=True))
    fits_or_whole = tuple(fits) if rows[2:] else (whole,)
    return with_fields(found, fits=fits_or_whole, whole=whole, _path=Attachment(path))
