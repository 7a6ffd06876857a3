"""From a model and the rows of a path to its steps."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, PyTree

from .._compiler.checks import is_concrete
from .._compiler.devices import is_top_level
from .._compiler.hosted import hosted
from .._compiler.trees import PrivateModule, with_fields
from .._data.increments import Increments
from .._data.path import Path
from .._model.sde import SDE
from .._model.status import Status
from .._schemes.lengths import few_lengths
from .._schemes.step import Step
from .interface import Filter, FilterOptions
from .kalman.filter import KalmanFilter
from .lattice.accuracy import Accuracy, accuracy_of, refined, refuse
from .lattice.choice import plan_for
from .lattice.filter import Plan
from .lattice.law_readings import LawReadings
from .observed import NoFilter

_NOT_ROBUST = (
    "A robust likelihood discounts large residuals of a normal law. A lattice filter has no such "
    "law, and it learns from large moves. Leave out the likelihood, and give outliers a law: "
    "`with_jumps` (--jumps) for a state that is seen, or a law of the readings with heavy tails, "
    "such as Student's or the negative binomial."
)


class Stepper(PrivateModule):
    """A model with its filter, and what is known of a path before it is traced."""

    model: SDE
    options: FilterOptions = eqx.field(default_factory=FilterOptions)

    @classmethod
    def on(
        cls,
        model: SDE,
        path: Path,
        params: PyTree = None,
        gates: Any = False,
        optimising: bool = False,
    ) -> "Stepper":
        """A hidden state needs some `params`, to judge what the readings reveal."""
        if (plan := plan_for(model, path, params)) is not None:
            return cls._on_lattice(model, path, params, gates, optimising, plan)
        if model.hidden is not None and not model.hidden.initial:
            model = with_fields(model, hidden=with_fields(model.hidden, initial="first"))
        kind = cls(model).filter
        options = FilterOptions(few_lengths(path) if model.scheme == "moments" else None)
        if not kind.is_local:
            gates = bool(gates) if is_concrete(gates) else gates
            options = FilterOptions(
                options.lengths, gates, None, path.valid is not None, optimising
            )
        return cls(model, kind.checked(model, path, params, options))

    @classmethod
    def _on_lattice(
        cls, model: SDE, path: Path, params: PyTree, gates: Any, optimising: bool, plan: Plan
    ) -> "Stepper":
        """At known parameters the lattice is checked, and refined if need be."""
        if not is_concrete(gates) or gates:
            raise ValueError(_NOT_ROBUST)
        example = (params,) if plan.kind is LawReadings else None
        stepper = cls(model, FilterOptions(example=example, optimising=optimising, lattice=plan))
        if optimising or not (is_top_level() and is_concrete(model, path, params)):
            return stepper
        plan, accuracy = _refined(stepper, params, path)
        if not accuracy.is_enough:
            refuse(plan, accuracy)
        return stepper.with_lattice(replace(plan, is_checked=True))

    @property
    def lattice(self) -> Plan | None:
        return self.options.lattice

    def with_lattice(self, plan: Plan) -> "Stepper":
        return with_fields(self, options=with_fields(self.options, lattice=plan))

    def finer(self, params: PyTree, path: Path) -> "Stepper | None":
        """With a lattice that is enough at known parameters; None if there is no other."""
        plan, accuracy = _refined(self, params, path)
        return self.with_lattice(plan) if accuracy.is_enough and plan != self.lattice else None

    def is_too_coarse(self, params: PyTree, rows: Increments) -> Any:
        """Whether the lattice errs at these parameters."""
        accuracy = accuracy_of(self.model, params, rows, self.options)
        return ~accuracy.is_enough & (accuracy.loglik == accuracy.loglik)

    @property
    def filter(self) -> type[Filter]:
        if self.lattice is not None:
            return self.lattice.kind
        return NoFilter if self.model.hidden is None else KalmanFilter

    @property
    def gates(self) -> Any:
        return self.options.gates

    def rows(self, path: Path) -> Increments:
        """What `map` takes: a row for each increment, after a filter's for its first reading."""
        return self.filter.rows_of(self.model, path, self.options)

    def at(self, params: PyTree, rows: Increments) -> Filter:
        return self.filter(self.model, params, rows, self.options)

    def map(self, function: Callable[[Step], Any], params: PyTree, rows: Increments) -> Any:
        """`function` of every step, stacked."""
        own = self.at(params, rows)
        return jax.vmap(lambda *each: function(own.as_step(*each)))(rows, own.run())

    def beyond_reach(self, params: PyTree, rows: Increments) -> Bool[Array, " n"] | None:
        return self.at(params, rows).beyond_reach()

    def check_reach(self, params: PyTree, path: Path) -> None:
        """Raise if the known start has no law, or a step is `beyond_reach`, naming the first."""
        self.filter.check_start(self.model, params, path)
        beyond = self.beyond_reach(params, self.rows(path))
        if beyond is not None and (rows := np.flatnonzero(beyond[-len(path.dt) :])).size:
            raise ValueError(
                f"The step of {path.dt[rows[0]]:g} from {path.origin.locate(rows[0])} is too long. "
                f"{Status.STEP_TOO_LONG.message}"
            )


@partial(hosted, stay=True)
def _refined(stepper: Stepper, params: PyTree, path: Path) -> tuple[Plan, Accuracy]:
    return refined(stepper.model, params, stepper.rows(path), stepper.options)
