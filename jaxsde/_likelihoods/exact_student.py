"""The exact likelihood of increments driven by the Student-Lévy process."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from .._compiler.checks import is_concrete, require_x64
from .._data.increments import Increments
from .._data.path import Path
from .._filters.stepper import Stepper
from .._levy.density import H_RANGE, density_table, log_density
from .._levy.law import within
from .._levy.steps import even_step, is_even
from .._model.sde import SDE, Scalar
from .._schemes.step import Step
from .base import Traits
from .cauchy import Cauchy


class ExactStudent(Cauchy):
    """`log f_(h/period)(e) − log(σ · period)` with `e = (ΔY − b h)/(σ · period)`, at even steps."""

    # Not local: in one block, the density is tabulated once for each pass.
    traits: ClassVar[Traits] = Traits("Cauchy", scalar=True, local=False, tail_index="nu")

    period: Any

    def terms_of(self, stepper: Stepper, params: PyTree, rows: Increments) -> Float[Array, " n"]:
        table = density_table(jnp, params["nu"], rows.h.mean() / self.period)

        def parts(step: Step) -> tuple[Scalar, Scalar]:
            return step.z * jnp.sqrt(step.h) / self.period, step.log_det / 2

        residuals, log_scales = stepper.map(parts, params, rows)
        return log_density(jnp, table, residuals) - log_scales - jnp.log(self.period)

    def expected_moments(self, step: Step, parts: Any) -> None:  # type: ignore[override]
        return None

    def admits_rows(self, rows: Increments) -> Bool[Array, ""]:
        return is_even(rows.h) & within(rows.h.mean() / self.period, H_RANGE)

    def check_problem(self, model: SDE, path: Path) -> None:
        require_x64("The exact Student-Lévy likelihood")
        if is_concrete(path.dt, path.valid, self.period):
            even_step(np.asarray(path.dt)[... if path.valid is None else path.valid], self.period)
