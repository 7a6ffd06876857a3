"""Starts and priors for a model with a hidden state, from a rough path of that state."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._compiler.dependence import depends_on
from ..._compiler.hosted import offloaded
from ..._compiler.trees import with_fields
from ..._data.increments import Increments
from ..._data.path import Path
from ..._filters.kalman.first_state import generic_state, state_that_reads
from ..._filters.readings import reading_rows, typical_move
from ..._model.domain import outside
from ..._objective.problem import Problem
from ..._schemes.dynamics import Dynamics
from .search import to_box

_MEAN_ABS_NORMAL_BY_LOGS = 0.5298  # exp(E log |z|)
# Over a step of the rough path, the variance of a move is this many times that between readings.
_GROWTH, _GROWTH_FOR_SLOPES = 2.5, 8.0
_FEWEST_STEPS = 12
_TICKS = 512


class Rough(NamedTuple):
    path: Path  # of the state, thinned until its moves are more signal than error
    error: Float[Array, " m"]


def hidden_start(problem: Problem) -> dict[str, Any] | None:
    """The model's own start on the rough path, with one for the error; None if there is none."""
    model, layout = problem.model, problem.layout
    assert model.hidden is not None
    unknown = {entry.name for entry in layout.estimated} - problem.init.keys()
    if model.start is None and unknown - set(model.hidden.own):
        return None
    if not can_be_guessed(problem):
        if problem.init:
            layout.require("init", problem.init)
        return None
    rough = rough_of(problem)
    found = {} if model.start is None else model.start(rough.path)
    return found | own_start(problem, rough, found | problem.init)


@offloaded
def rough_path_and_errors(problem: Problem) -> tuple[Path, dict[str, Any]]:
    rough = rough_of(problem)
    return rough.path, own_start(problem, rough, problem.generic_values())


def hidden_priors(problem: Problem) -> dict[str, Any]:
    """The model's own on the rough path, and wide ones for positive parameters of the error."""
    import numpyro.distributions as dist

    if not can_be_guessed(problem):
        return {}
    rough, model = rough_of(problem), problem.model
    known = {} if model.prior is None else model.prior(rough.path)
    sizes = own_start(problem, rough, problem.generic_values())
    wide = default_errors(problem)
    return known | {name: dist.LogNormal(jnp.log(sizes[name]), 2.0) for name in wide}


def default_errors(problem: Problem) -> list[str]:
    """The observation's parameters that are only known to be positive."""
    own = () if problem.model.hidden is None else problem.model.hidden.own
    return [
        entry.name
        for entry in problem.layout.estimated
        if entry.name in own and (entry.low, entry.high) == (0, np.inf)
    ]


def rough_of(problem: Problem) -> Rough:
    rows = reading_rows(jax.lax.stop_gradient(problem.path))
    dynamics = Dynamics(problem.model, problem.generic_params(), *problem.example_row()[1:])
    size, coordinates = dynamics.example[1].size, rows.end.value.shape[1]
    orders = -(-size // coordinates)
    count = len(rows.h)
    extent = count - jnp.argmax(rows.valid[::-1])  # before any padding
    strides = 2 ** np.arange(max(2, int(np.log2(count / _FEWEST_STEPS)) + 1))
    track, clock = rows.end.reset.cumsum(), jnp.where(rows.end.reset, 0, rows.h).cumsum()

    def variances(stride: Array) -> Array:
        earlier = jnp.maximum(jnp.arange(count) - stride, 0)
        sound = (jnp.arange(count) >= stride) & (track == track[earlier])
        moves = jnp.where(sound[:, None], rows.end.value - rows.end.value[earlier], 0)
        found = (typical_move(rows._replace(dy=moves)) / _MEAN_ABS_NORMAL_BY_LOGS) ** 2
        enough = sound.sum() >= jnp.minimum(_FEWEST_STEPS * stride / 2, extent / 4)
        return jnp.where(enough & ((stride <= 2) | (_FEWEST_STEPS * stride <= extent)), found, 0)

    spreads = jax.lax.map(variances, strides)
    one, two = spreads[0], jnp.where(spreads[1] > 0, spreads[1], spreads[0])
    error = jnp.sqrt(jnp.clip(one - two / 2, one / 20, 0.45 * one))
    growth = jnp.minimum(
        (spreads / one[None]).min(1), _GROWTH_FOR_SLOPES if orders > 1 else _GROWTH
    )
    stride = jnp.asarray(strides)[jnp.argmax(growth >= 0.9 * growth.max())]

    picks = jnp.minimum(jnp.arange(count) * stride, extent - 1)
    end, dt = jax.tree.map(lambda column: column[picks], rows.end), jnp.diff(clock[picks])
    valid = (jnp.diff(track[picks]) == 0) & (dt > 0)
    dt = jnp.where(valid, dt, 1)
    slopes = [end.value]
    for order in range(1, orders):
        slopes.append(jnp.pad(jnp.diff(slopes[-1], axis=0) / dt[:, None], ((0, 1), (0, 0))))
        valid &= jnp.pad(valid, (0, order))[order:]
    y = _states(problem, dynamics, rows, end, slopes).reshape(count, *dynamics.example[1].shape)
    covariates = end.covariates
    dx = jax.tree.map(lambda column: jnp.diff(column, axis=0), covariates)
    path = with_fields(
        problem.path, t=end.t, y=y, dt=dt, dy=jnp.diff(y, axis=0), covariates=covariates, dx=dx
    )
    beyond = outside(problem.model.domain, with_fields(path, valid=None)).any(1)
    return Rough(with_fields(path, valid=valid & ~beyond[1:] & ~beyond[:-1]), error)


def _states(
    problem: Problem, dynamics: Dynamics, rows: Increments, end: Any, slopes: list[Array]
) -> Array:
    """Those whose reading, and its slopes in time, are the ones found."""
    assert problem.model.hidden is not None
    observation, shape = problem.model.hidden.observation, dynamics.example[1].shape
    if observation.value is None:
        return end.value
    unit = jnp.concatenate(
        [typical_move(rows) / rows.h[0] ** order for order in range(len(slopes))]
    )

    def at(t: Array, x: Any, target: Array) -> Array:
        def slope(order: int, y: Array) -> Array:
            if not order:
                return observation.mean(t, y, dynamics.params, x).ravel()
            return jax.jvp(lambda y: slope(order - 1, y), (y,), (dynamics.drift(t, y, x),))[1]

        def read(y: Array) -> Array:
            return jnp.concatenate([slope(k, y.reshape(shape)) for k in range(len(slopes))])

        return state_that_reads(read, target, unit, generic_state(dynamics))

    return jax.vmap(at)(end.t, end.covariates, jnp.concatenate(slopes, 1))


def own_start(problem: Problem, rough: Rough, rest: dict[str, Any]) -> dict[str, Any]:
    """For the observation's parameters: those along their box that give the rough error."""
    assert problem.model.hidden is not None
    hidden, layout = problem.model.hidden, problem.layout
    entries = [entry for entry in layout.estimated if entry.name in {*hidden.own} - {*problem.init}]
    row = jax.tree.map(lambda column: column[0], Increments.of(rough.path))
    ticks = (jnp.arange(_TICKS) + 0.5) / _TICKS

    def along(entry: Any) -> Array:
        points = jnp.broadcast_to(ticks[:, None], (_TICKS, entry.size))
        low, high = map(np.ravel, entry.box)
        return to_box(points, (low, high)).reshape(_TICKS, *entry.shape)

    def sizes(own: dict[str, Array]) -> Array:
        params = layout.assemble(layout.merged(problem.fixed, rest) | own)
        root = hidden.observation.root(row.t, row.y, params, row.covariates, problem.path.y[0])
        return jnp.sqrt((root.reshape(len(rough.error), -1) ** 2).sum(1))

    if not (trials := {entry.name: along(entry) for entry in entries}):
        return {}
    misses = jnp.abs(jnp.log(jax.vmap(sizes)(trials) / rough.error[None]))
    misses = jnp.nan_to_num(misses, nan=jnp.inf)
    # A parameter with an entry for each coordinate is taken to be the error of that coordinate.
    return {
        name: values[misses.argmin(0), jnp.arange(len(rough.error))]
        if values.shape[1:] == rough.error.shape
        else values[misses.sum(1).argmin()]
        for name, values in trials.items()
    }


def can_be_guessed(problem: Problem) -> bool:
    """Whether the reading's value is free of the observation's own parameters that are unknown."""
    assert problem.model.hidden is not None
    hidden, layout = problem.model.hidden, problem.layout
    known, (t, y, x) = problem.generic_values(), problem.example_row()
    names = [
        e.name for e in layout.estimated if e.name in hidden.own and e.name not in problem.init
    ]

    def value(own: dict[str, Array]) -> list[Array]:
        return [hidden.observation.mean(t, jnp.asarray(y), layout.assemble(known | own), x)]

    return not depends_on(value, {name: known[name] for name in names})[0]
