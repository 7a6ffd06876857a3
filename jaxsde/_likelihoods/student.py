"""The Student quasi-likelihood."""

from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from .._compiler.checks import float_dtype, is_concrete
from .._compiler.trees import with_fields
from .._data.increments import Increments
from .._data.path import Path
from .._filters.stepper import Stepper
from .._levy.steps import as_period, is_even
from .._model.sde import SDE, Scalar
from .._numerics.special import log_gamma_ratio
from .._schemes.step import Step
from .base import Likelihood, Traits

FEWEST_PERIODS = 5
_PERIOD_TOLERANCE = 1e-4


def log_student(x: Array, nu: Array) -> Array:
    """The log density of `J₁`, the usual t variable divided by √ν."""
    constant = log_gamma_ratio(nu / 2) - jnp.log(jnp.pi) / 2
    return constant - (nu + 1) / 2 * jnp.log1p(x**2)


class Student(Likelihood):
    """The Student quasi-likelihood: the density of `J₁` at residuals summed over each period.

    With `e = Σ (ΔY − b h)/(σ · period)` over one period, the period adds
    `log f_ν(e) − log(σ · period)`, where `f_ν(x) ∝ (1 + x²)^(−(ν+1)/2)` and `log σ` is averaged
    over the period. The model is scalar and has a bounded parameter named `nu`. σ means the same
    as for `Cauchy`, and ν belongs to the period: a change of time unit changes the period too.
    Hold fixed any parameter that says how the coefficients depend on the state: within a period
    the state responds to the noise that is summed, which biases it. Masuda, Mercuri and Uehara.

    Args:
        period: A multiple of the step. An unfinished last period is left out.

    Example:
        >>> model = js.SDE(None, lambda t, y, p: 1.0, bounds={"nu": (0.5, 50)})
        >>> path = js.Path(np.arange(11) / 2, np.zeros(11))
        >>> round(float(js.loglik(model, {"nu": 1}, path, js.Student(1.0))) / 5, 4)
        -1.1447
    """

    is_density: ClassVar[bool] = True
    traits: ClassVar[Traits] = Traits("Student", scalar=True, local=False, tail_index="nu")

    period: Any
    _steps: int | None = eqx.field(static=True)  # in each period, where all are known to be alike

    def __init__(self, period: ArrayLike = 1.0) -> None:
        self.period, self._steps = as_period(period), None

    def on_grid_of(self, path: Path) -> "Student":
        """The same likelihood, far quicker if the path's steps are known, even and unmasked."""
        if path.valid is not None or not is_concrete(path.dt, self.period):
            return self
        steps = np.asarray(path.dt, float)
        count = round(float(self.period) / steps.mean())
        return with_fields(self, _steps=count) if count and is_even(steps) else self

    def contribution(self, step: Step) -> Scalar:
        raise TypeError("Student has one term for each period, not for each increment.")

    def terms_of(self, stepper: Stepper, params: PyTree, rows: Increments) -> Float[Array, " n"]:
        def parts(step: Step) -> tuple[Scalar, Scalar]:
            return step.z * jnp.sqrt(step.h), step.log_det / 2 * step.h

        residual, log_scale = (self._by_period(x, rows) for x in stepper.map(parts, params, rows))
        return log_student(residual, params["nu"]) - log_scale - jnp.log(self.period)

    def counted_terms(self, rows: Increments) -> Bool[Array, " n"]:
        return jnp.abs(self._by_period(rows.h, rows) - 1) < _PERIOD_TOLERANCE

    def _by_period(self, values: Float[Array, " n"], rows: Increments) -> Float[Array, " n"]:
        """Each period's sum over its length, padded to one slot for each row if need be."""
        if self._steps is not None:
            whole = values[: len(values) // self._steps * self._steps]
            return _unfolded(whole).reshape(-1, self._steps).sum(1) / self.period
        index = _period_index(jnp.where(rows.valid, rows.h, 0), self.period)
        sums = jax.ops.segment_sum(jnp.where(rows.valid, values, 0), index, len(index))
        return sums / self.period

    def admits_rows(self, rows: Increments) -> Bool[Array, ""]:
        spanned = jnp.where(rows.valid, rows.h, 0).sum() / self.period
        whole = self.counted_terms(rows).sum()
        return (whole >= FEWEST_PERIODS) & (whole >= jnp.floor(spanned - _PERIOD_TOLERANCE))

    def check_problem(self, model: SDE, path: Path) -> None:
        if model.bounds is not None and "nu" not in model.bounds:
            raise ValueError("Student needs a parameter named 'nu': add 'nu': (0.5, 50) to bounds.")
        if not is_concrete(path.dt, path.valid, self.period):
            return
        steps = np.asarray(path.dt, float)[slice(None) if path.valid is None else path.valid]
        elapsed = np.cumsum(steps) / float(self.period)
        # The rounding of a float32 step adds up over a long path.
        slack = _PERIOD_TOLERANCE + np.finfo(float_dtype()).eps * elapsed
        whole = int(np.max(elapsed + slack, initial=0))
        if whole < FEWEST_PERIODS:
            raise ValueError(
                f"The data span {whole} whole periods of {self.period:g}, too few to estimate nu: "
                f"at least {FEWEST_PERIODS} are needed. Choose a shorter `period`."
            )
        ends = np.abs(elapsed - np.round(elapsed)) < slack
        if np.count_nonzero(np.unique(np.round(elapsed[ends]))) < whole:
            raise ValueError(
                f"`period` ({self.period:g}) is no multiple of the step ({np.median(steps):g}), "
                "so periods do not end on observations. Use even steps and a multiple of them."
            )


def _period_index(h: Float[Array, " n"], period: Scalar) -> Int[Array, " n"]:
    # Midpoints are half a step from any boundary, so rounding cannot move a row across one.
    return jnp.floor((jnp.cumsum(_unfolded(h)) - h / 2) / period).astype(jnp.int32)


def _unfolded(values: Array) -> Array:
    """XLA would otherwise sum known steps while it compiles, which takes seconds."""
    return jax.lax.optimization_barrier(values)
