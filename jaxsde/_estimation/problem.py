"""A model, a path and a likelihood, checked against each other."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._likelihoods.base import Likelihood, check_likelihood
from .._likelihoods.power import chooses_lam
from .._model.increments import Increments
from .._model.layout import Layout
from .._model.path import Path, as_path
from .._model.sde import SDE, Scalar, check_model
from .._numerics.checks import is_concrete
from .._numerics.staging import influences
from .._numerics.trees import with_fields
from .._optimisation.objective import Moments, Objective, Vector
from .._steps.step import Step


class Scaled(NamedTuple):
    """An objective of order 1 in any units, and the way back to the likelihood's own values."""

    objective: Objective
    likelihood: Likelihood
    factor: Scalar
    shift: Scalar

    def restore(self, moments: Moments) -> Moments:
        gradient, information, outer = (self.factor * part for part in moments[1:])
        value = self.restore_value(moments.value)
        return Moments(value, gradient, information, self.factor * outer)

    def restore_value(self, value: Scalar) -> Scalar:
        return self.factor * value + self.shift * self.objective.counted.sum()


class Problem(eqx.Module):
    """What every parametric estimator starts from. `theta` is the vector of free parameters."""

    model: SDE
    path: Path
    likelihood: Likelihood
    fixed: dict[str, Array]
    init: dict[str, Array]
    layout: Layout = eqx.field(static=True)

    @classmethod
    def build(
        cls,
        model: SDE,
        path: Any,
        likelihood: Likelihood,
        init: PyTree = None,
        fixed: Mapping[str, Any] | None = None,
        *,
        allow_auto: bool = False,
    ) -> "Problem":
        check_model(model)
        path = as_path(path)
        check_likelihood(likelihood, model, path)
        if chooses_lam(likelihood) and not allow_auto:
            raise ValueError('Only a plain `fit` can choose lam="auto". Here, give a number.')
        layout = Layout.of(model, init)
        held = layout.by_name("fixed", {} if fixed is None else fixed, flat=True)
        layout = layout.fixing(held)
        if not len(layout.free):
            raise ValueError("No parameter is left to estimate; `loglik` gives the value there.")
        start = {} if init is None else layout.by_name("init", init)
        start = {name: value for name, value in start.items() if name not in held}
        if init is not None and model.start is None:
            layout.require("init", start | held)
        _check_in_box(layout, start)
        model._check_domain(path)
        _check_informative(path, len(layout.free))
        return cls(model, path, likelihood, held, start, layout)

    @property
    def size(self) -> int:
        return len(self.layout.free)

    @property
    def rows(self) -> Increments:
        return Increments.of(self.path)

    def params(self, theta: Vector) -> PyTree:
        return self.layout.assemble(self.layout.split(theta, free_only=True) | self.fixed)

    def full(self, theta: Vector) -> Vector:
        """`theta` with the fixed parameters in their places."""
        return self.layout.pack(self.layout.split(theta, free_only=True) | self.fixed)

    def start(self) -> Vector | None:
        """The user's start, completed by the model's own; None if neither gives one."""
        values = self.init
        if len(values) + len(self.fixed) < len(self.layout.entries):
            if self.model.start is None:
                return None
            values = self.model.start(self.path) | values
            self.layout.require("start", values | self.fixed)
        return jnp.clip(self.layout.pack(values, free_only=True), *self.layout.box)

    def scaled(self, wrap: Callable[..., Any] = lambda terms, factor: terms) -> Scaled:
        """The objective; `wrap` may alter its function of `(theta, block)`."""
        rows = self.rows
        sample = jax.tree.map(lambda x: x[:: max(1, len(x) // 300) | 1], rows)
        likelihood, factor, shift = self.likelihood._normalised(sample)

        def terms(theta: Vector, block: Increments) -> Array:
            return likelihood._terms(self.model, self.params(theta), block)

        def outliers(theta: Vector, block: Increments) -> Array:
            params = self.params(theta)
            return jax.vmap(lambda row: likelihood._is_outlier(Step(self.model, params, row)))(
                block
            )

        objective = Objective.build(
            wrap(terms, factor),
            self.size,
            rows,
            likelihood._counted,
            outliers if likelihood.can_collapse else None,
            likelihood._is_local,
        )
        return Scaled(objective, likelihood, factor, shift)

    def in_diffusion(self) -> list[bool]:
        """For each entry of the layout, whether the diffusion depends on it."""
        entries = self.layout.entries
        t, y, x = jax.tree.map(
            lambda column: np.zeros(column.shape[1:], column.dtype),
            (self.path.t, self.path.y, self.path.covariates),
        )

        def diffusion(*values: Array) -> Array:
            params = self.layout.assemble({e.name: v for e, v in zip(entries, values, strict=True)})
            return self.model.coefficients(t, y, params, x)[1]

        return influences(diffusion, *(np.zeros(entry.shape, t.dtype) for entry in entries))

    def starting_at(self, theta: Vector) -> "Problem":
        return with_fields(self, init=self.layout.split(theta, free_only=True))

    def holding(self, values: Mapping[str, Array]) -> "Problem":
        """The same problem with more parameters fixed."""
        fixed = self.fixed | dict(values)
        init = {name: value for name, value in self.init.items() if name not in fixed}
        return with_fields(self, fixed=fixed, init=init, layout=self.layout.fixing(fixed))

    def explain_not_finite(self, theta: Vector) -> None:
        """Raise an error that names the first row whose term is not finite at `theta`."""
        rows, params = self.rows, self.params(theta)
        likelihood = self.likelihood
        if chooses_lam(likelihood):
            likelihood = with_fields(likelihood, lam=jnp.asarray(0.5))
        terms = likelihood._terms(self.model, params, rows)
        bad = np.flatnonzero(likelihood._counted(rows) & ~jnp.isfinite(terms))
        point = ", ".join(
            f"{k} = {v:.6g}" for k, v in zip(self.layout.names[:12], self.full(theta), strict=False)
        )
        if not bad.size:
            raise ValueError(
                f"The objective's derivatives are not finite at the start ({point}). Pass an "
                "`init` away from where a coefficient has no derivative, such as a root of zero."
            )
        where = "in a period"
        if likelihood._is_local:
            step = Step(self.model, params, jax.tree.map(lambda column: column[bad[0]], rows))
            where = (
                f"at {self.path.origin.locate(bad[0])}, where y is {step.y}, the drift is "
                f"{step.drift} and the diffusion is {step.diffusion.tolist()}"
            )
        raise ValueError(
            f"The objective is not finite at the start ({point}) in {bad.size} of its terms, "
            f"first {where}. {likelihood._if_not_finite}"
        )


def _check_in_box(layout: Layout, start: dict[str, Any]) -> None:
    for entry in layout.entries:
        value = start.get(entry.name)
        if value is not None and is_concrete(value):  # noqa: SIM102
            if np.any((value < entry.low) | (value > entry.high)):
                raise ValueError(
                    f"`init[{entry.name!r}]` is {value}, outside its bounds "
                    f"({entry.low:g}, {entry.high:g})."
                )


def _check_informative(path: Path, parameters: int) -> None:
    if not is_concrete(path.dy, path.valid):
        return
    dy = np.asarray(path.dy)[slice(None) if path.valid is None else np.asarray(path.valid)]
    if dy.size == 0 or dy.size < parameters <= 100:
        raise ValueError(f"{len(dy)} increments are too few to estimate {parameters} parameters.")
    if not dy.any(0).all():
        raise ValueError("The series is constant, so there is nothing to estimate.")
