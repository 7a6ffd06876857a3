"""The one start that fits, posteriors and profiles share."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._compiler.checks import float_dtype, written_in_jax
from ..._compiler.hosted import offloaded, stop_gradient, xp
from ..._compiler.trees import with_fields
from ..._data.path import Path
from ..._data.pieces import at_any_length
from ..._filters.stepper import Stepper
from ..._likelihoods.gaussian import GAUSSIAN
from ..._likelihoods.holder import Holder
from ..._model.jumps import JUMP_NAMES
from ..._model.sde import SDE
from ..._objective.interface import Vector
from ..._objective.problem import Problem
from ..._objective.spec import Options
from ..population.start import population_start
from .hidden import can_be_guessed, hidden_start, rough_path_and_errors
from .jumps import jump_guess
from .lattice import lattice_start

_PILOT_LAM = 0.5
_FEW_MULTIPLIERS = 8


def choose_start(problem: Problem, maximum: Callable[[Problem], Vector]) -> Vector | None:
    """The user's start, completed from the data; None if only a search can find one."""
    layout, own = problem.layout, {}
    if any(entry.name not in problem.init for entry in layout.estimated):
        with written_in_jax("start"):
            found = _from_data(problem, maximum)
        if found is None:
            return None
        own = found
        if problem.model.has_jumps and problem.model.random is None and not problem.stepper.lattice:
            own = jump_guess(problem.model, layout.merged(own, problem.init), problem.path) | own
        layout.require("start", own | problem.init)
    return xp.clip(layout.pack(layout.merged(own, problem.init), free_only=True), *layout.box)


def _from_data(problem: Problem, maximum: Callable[[Problem], Vector]) -> dict[str, Any] | None:
    if problem.model.random is not None:
        return population_start(
            problem, lambda x: maximum(x) if (start := choose_start(x, maximum)) is None else start
        )
    if problem.stepper.lattice:
        return lattice_start(problem, maximum)
    if problem.model.start is None and not problem.init and _is_large_regression(problem):
        return _by_regression(problem, maximum)
    if problem.model.hidden is not None:
        return offloaded(hidden_start)(_compiled_once(problem))
    if problem.model.start is not None:
        ready = hasattr(problem.model.start, "is_hosted")
        return (_model_start if ready else offloaded(_model_start))(problem.model, problem.path)
    if not problem.model.has_jumps or isinstance(problem.likelihood, Holder):
        return None
    # A search of the mixture would find only its poles, so a robust fit gives the other parameters.
    layout, values = problem.layout, dict(problem.fixed)
    if {entry.name for entry in layout.estimated} - {*problem.init, *JUMP_NAMES}:
        # Any values do for the jumps, which a robust likelihood does not read.
        held = layout.by_name("fixed", dict.fromkeys(JUMP_NAMES, 1.0), flat=True)
        robust = Holder(_PILOT_LAM)  # type: ignore[call-arg]
        pilot = with_fields(stop_gradient(problem), likelihood=robust).holding(held)
        values = pilot.layout.fill(maximum(pilot), pilot.fixed)
    return {name: value for name, value in values.items() if name not in JUMP_NAMES}


def _compiled_once(problem: Problem) -> Problem:
    """For any options, and any length."""
    return with_fields(problem, options=Options(), path=at_any_length(problem.path))


def _is_large_regression(problem: Problem) -> bool:
    """Whether the drift is linear in so many parameters of its own that a search would be slow."""
    found = problem.structure
    own = [entry for entry in problem.layout.estimated if entry in found.drift]
    linear = all(entry in found.multipliers - found.diffusion - found.error for entry in own)
    many = sum(int((~entry.held).sum()) for entry in own) > _FEW_MULTIPLIERS
    plain = not problem.model.has_jumps and problem.likelihood.is_local
    return linear and many and plain and (problem.is_local or can_be_guessed(problem))


def _by_regression(problem: Problem, maximum: Callable[[Problem], Vector]) -> dict[str, Any]:
    """Euler's fit, of a rough path if the state is hidden: first the diffusion, and then all."""
    problem, model = stop_gradient(problem), problem.model
    errors: dict[str, Any] = {}
    if model.hidden is not None:
        rough, errors = rough_path_and_errors(_compiled_once(problem))
        problem = with_fields(problem, path=rough).holding(errors)
    euler = Stepper(with_fields(model, hidden=None, scheme="euler"))
    likelihood = problem.likelihood if not problem.likelihood.traits.scheme else GAUSSIAN
    problem = with_fields(problem, stepper=euler, likelihood=likelihood)
    entries = [entry for entry in problem.layout.estimated if entry in problem.structure.drift]
    values = {
        entry.name: np.clip(np.zeros(entry.shape, float_dtype()), *entry.box) for entry in entries
    }
    if (driftless := problem.holding(values)).size:
        values = driftless.starting_at(maximum(driftless)).init | values
    pilot = with_fields(problem, init=values)
    return pilot.starting_at(maximum(pilot)).init | errors


def _model_start(model: SDE, path: Path) -> dict[str, Any]:
    """The whole model is the argument, so that a start which was edited is traced again."""
    assert model.start is not None
    return model.start(path)
