"""The exact likelihood of increments driven by the Student-Lévy process."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from .._levy.density import H_RANGE, density_table, log_density
from .._levy.law import within
from .._levy.steps import even_step, is_even
from .._model.increments import Increments
from .._model.path import Path
from .._model.sde import SDE, Scalar
from .._numerics.checks import is_concrete, require_x64
from .._steps.step import Step
from .cauchy import Cauchy


class ExactStudent(Cauchy):
    """`log f_(h/period)(e) − log(σ · period)` with `e = (ΔY − b h)/(σ · period)`, at even steps."""

    _estimates_nu: ClassVar[bool] = True
    # In one block, the density is tabulated once for each pass.
    _is_local: ClassVar[bool] = False

    period: Any

    def _terms(self, model: SDE, params: PyTree, rows: Increments) -> Float[Array, " n"]:
        table = density_table(jnp, params["nu"], rows.h.mean() / self.period)

        def parts(row: Increments) -> tuple[Scalar, Scalar]:
            step = Step(model, params, row)
            return step.z * jnp.sqrt(step.h) / self.period, step.log_det / 2

        residuals, log_scales = jax.vmap(parts)(rows)
        return log_density(jnp, table, residuals) - log_scales - jnp.log(self.period)

    def _expected_moments(self, step: Step, parts: Any) -> None:  # type: ignore[override]
        return None

    def _admits(self, rows: Increments) -> Bool[Array, ""]:
        return is_even(rows.h) & within(rows.h.mean() / self.period, H_RANGE)

    def _check(self, model: SDE, path: Path) -> None:
        super()._check(model, path)
        require_x64("The exact Student-Lévy likelihood")
        if is_concrete(path.dt, path.valid, self.period):
            even_step(np.asarray(path.dt)[... if path.valid is None else path.valid], self.period)
