"""Starts and priors for a lattice filter, from the likeliest state in each block of readings."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._compiler.checks import float_dtype
from ..._compiler.hosted import offloaded, stop_gradient
from ..._compiler.trees import with_fields
from ..._data.increments import Increments, masked_mean
from ..._data.path import MISSING, Path
from ..._filters.lattice.fixed_nodes import FixedNodes
from ..._filters.lattice.law_readings import LawReadings, law_of
from ..._filters.lattice.placement import settled_state
from ..._filters.stepper import Stepper
from ..._likelihoods.gaussian import GAUSSIAN
from ..._model.boxes import Entry
from ..._model.jumps import JUMP_NAMES
from ..._objective.interface import Vector
from ..._objective.problem import Problem
from ..._objective.spec import Options
from .hidden import default_errors, own_start, rough_of
from .search import to_box

Values = dict[str, Any]

_FOR_A_VARIANCE, _FOR_A_LEVEL, _FEWEST_BLOCKS = 32, 4, 12  # rows in a block, and blocks
_TICKS, _SWEEPS, _MOST_ROWS = 192, 2, 512
_AS_GOOD = 2.0  # of log-likelihood
_FLAGGED, _NEIGHBOURS = 3.5, 25
_MEAN_LOG_ABS_NORMAL = -0.635


def lattice_start(problem: Problem, maximum: Callable[[Problem], Vector]) -> Values:
    """The model's own start on a rough path of its states, or else Euler's fit of that path."""
    problem = with_fields(stop_gradient(problem), options=Options())
    model, layout = problem.model, problem.layout
    assert model.hidden is not None
    rough, found = offloaded(_rough)(problem)
    added = {e.name: found[e.name] for e in layout.estimated if e.name in found}
    if model.start is None and {e.name for e in layout.estimated} - {*added, *problem.init}:
        plain = with_fields(model, hidden=None, scheme="euler", has_jumps=False)
        pilot = with_fields(problem, stepper=Stepper(plain), path=rough, likelihood=GAUSSIAN)
        pilot = with_fields(pilot.holding(added), init={})
        added |= pilot.starting_at(maximum(pilot)).init
    if model.hidden.observation.law and model.hidden.own:
        added |= offloaded(_of_the_law)(problem, layout.merged(added, problem.init))
    return added


def lattice_priors(problem: Problem) -> Values:
    """The model's own on the rough path, and wide ones for positive parameters of the readings."""
    import numpyro.distributions as dist

    (rough, found), model = _rough(problem), problem.model
    assert model.hidden is not None
    if model.hidden.observation.law and model.hidden.own:
        found |= _of_the_law(problem, found)
    wide = {name: dist.LogNormal(jnp.log(found[name]), 2.0) for name in default_errors(problem)}
    return ({} if model.prior is None else model.prior(rough)) | wide


def _rough(problem: Problem) -> tuple[Path, Values]:
    """A path of all the states, and the starts that follow from it."""
    model, plan = problem.model, problem.stepper.lattice
    assert model.hidden is not None
    assert plan is not None
    found = _jumps(problem.rows) if model.has_jumps else {}
    if issubclass(plan.kind, FixedNodes):
        values = _neutral(problem)
        path = _path_of_blocks(problem, values)
        found |= {name: values[name] for name in model.hidden.own}
    else:
        path = (rough := rough_of(problem)).path
        found |= own_start(problem, rough, problem.generic_values())
    return path, found if model.start is None else found | model.start(path)


def _neutral(problem: Problem) -> Values:
    """What is known, with zero for the coefficients of a law, and no special value for the rest."""
    assert problem.model.hidden is not None
    values = problem.generic_values()
    for entry in problem.layout.estimated:
        if entry.name in problem.model.hidden.own:
            is_free = (entry.box[0] < 0) & (entry.box[1] > 0) & ~entry.held
            values[entry.name] = jnp.where(is_free, 0, values[entry.name])
    return problem.layout.merged(values, problem.init)


def _filter(problem: Problem, values: Values) -> tuple[Any, int]:
    """At these parameters, with the length of its blocks."""
    own: Any = problem.stepper.at(problem.layout.assemble(values), problem.rows)
    length = _FOR_A_VARIANCE if own.plan.form.sets_noise else 1
    length = _FOR_A_LEVEL if isinstance(own, LawReadings) else length
    return own, max(1, min(length, len(own.rows.h) // _FEWEST_BLOCKS))


def _path_of_blocks(problem: Problem, values: Values) -> Path:
    own, length = _filter(problem, values)
    rows, (_, likeliest) = own.rows, own.likeliest(length)
    middles = np.minimum(np.arange(len(likeliest.state)) * length + length // 2, len(rows.h) - 1)
    end = jax.tree.map(lambda column: column[middles], rows.end)
    y = jax.vmap(own.state.whole)(likeliest.state, end.value).reshape(-1, *own.state.shape)
    clock = jnp.where(rows.valid, rows.h, 0).cumsum()[middles]
    is_known = likeliest.known | isinstance(own, LawReadings)
    valid = (jnp.diff(clock) > 0) & is_known[1:] & is_known[:-1]
    if own.state.seen.size:
        valid &= jnp.diff(rows.end.reset.cumsum()[middles]) == 0
    covariates = {name: x for name, x in end.covariates.items() if name != MISSING}
    dy, dx = jax.tree.map(lambda column: jnp.diff(column, axis=0), (y, covariates))
    dt = jnp.where(valid, jnp.diff(clock), 1)
    fields = {"t": end.t, "y": y, "dt": dt, "dy": dy, "covariates": covariates, "dx": dx}
    return with_fields(problem.path, **fields, valid=valid, series=None)


def _of_the_law(problem: Problem, found: Values) -> Values:
    """Each of the law's parameters in turn, to explain a reading by the state of the block before.

    The rough states are first moved to where the model settles, which leaves an intercept the rest.
    """
    layout, hidden = problem.layout, problem.model.hidden
    assert hidden is not None
    neutral = _neutral(problem)
    own, length = _filter(problem, neutral)
    values = neutral | {name: x for name, x in found.items() if name not in problem.fixed}
    span, rough = own.likeliest(length)
    centre, settles = settled_state(_filter(problem, values)[0].state, own.usual, span)
    shift = jnp.where(settles & jnp.logical_not(span.has_edge), centre - rough.state.mean(), 0)
    picks = np.arange(0, len(own.rows.h), -(-len(own.rows.h) // _MOST_ROWS))
    rows = jax.tree.map(lambda column: column[picks], own.rows)
    states = rough.state[np.maximum(picks // length - 1, 0)] + shift
    entries = [e for e in layout.estimated if e.name in hidden.own and e.name not in problem.init]
    if not entries:
        return {}

    def unpacked(vector: Array) -> Values:
        pieces = jnp.split(vector, np.cumsum([e.size for e in entries])[:-1])
        return {e.name: x.reshape(e.shape) for e, x in zip(entries, pieces, strict=True)}

    def loglik(vector: Array) -> Array:
        params = layout.assemble(values | unpacked(vector))

        def of_row(state: Array, row: Increments) -> Array:
            at = row.end.t, state, params, row.end.covariates
            return law_of(problem.model).log_density(row.end.value, at).sum()

        total = jnp.where(rows.valid, jax.vmap(of_row)(states, rows), 0).sum()
        return jnp.where(jnp.isfinite(total), total, -jnp.inf)

    def scan_one(vector: Array, item: tuple[Any, Array]) -> tuple[Array, None]:
        index, trials = item[0], jnp.append(item[1], vector[item[0]])
        heights = jax.vmap(lambda trial: loglik(vector.at[index].set(trial)))(trials)
        # Where the likelihood is flat, as in large degrees of freedom, the nearest value is best.
        far = jnp.where(heights >= heights.max() - _AS_GOOD, abs(trials - vector[index]), jnp.inf)
        return vector.at[index].set(trials[far.argmin()]), None

    start = jnp.concatenate([jnp.ravel(values[e.name]) for e in entries])
    return unpacked(jax.lax.scan(scan_one, start, _sweeps(entries))[0])


def _sweeps(entries: list[Entry]) -> tuple[np.ndarray, Float[Array, "scans ticks"]]:
    """The scalar of each scan, and the values that it tries."""
    low, high = np.concatenate([np.reshape(e.box, (2, -1)) for e in entries], 1)
    free = np.flatnonzero(~np.concatenate([e.held.ravel() for e in entries]))
    ticks = (jnp.arange(_TICKS * _SWEEPS, dtype=float_dtype()) + 0.5) / (_TICKS * _SWEEPS)
    trials = to_box(jnp.tile(ticks[:, None], (1, len(free))), (low[free], high[free]))
    trials = trials.reshape(_TICKS, _SWEEPS * len(free)).T
    return np.tile(free, _SWEEPS), trials


def _jumps(rows: Increments) -> Values:
    """From the moves that stand out among their neighbours, and one more, in case none does."""
    moves, moving = rows.dy.ravel(), rows.moving
    logs = jnp.log(jnp.where(moving, jnp.abs(moves) / jnp.sqrt(rows.h), 1))

    def around(x: Array) -> Array:
        totals = jnp.pad(x, (_NEIGHBOURS + 1, _NEIGHBOURS)).cumsum()
        return totals[2 * _NEIGHBOURS + 1 :] - totals[: -2 * _NEIGHBOURS - 1]

    typical = around(logs) / jnp.maximum(around(moving * 1.0), 1) - _MEAN_LOG_ABS_NORMAL
    flagged = moving & (logs > typical + np.log(_FLAGGED))
    count = flagged.sum(dtype=moves.dtype) + 1
    mean = jnp.where(flagged, moves, 0).sum() / count
    one_more = _FLAGGED**2 * masked_mean(jnp.exp(2 * typical) * rows.h, moving)
    variance = (jnp.where(flagged, (moves - mean) ** 2, 0).sum() + one_more) / count
    rate = count / jnp.where(rows.valid, rows.h, 0).sum()
    return dict(zip(JUMP_NAMES, (rate, mean, jnp.sqrt(variance)), strict=True))
