"""What every quasi-likelihood has in common."""

import abc
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from .._compiler.checks import float_dtype, written_in_jax
from .._data.increments import Increments
from .._data.path import Path
from .._filters.stepper import Stepper
from .._model.sde import SDE, Scalar
from .._numerics.arrays import namespace
from .._schemes.step import Step

Matrix = Float[Array, "p p"]
OUTLIER_SIZE = 5.0
_ACROSS_STEPS = ("terms_of", "counted_terms")


class Sensitivity(NamedTuple):
    """How a step's mean `m` and covariance `S h` vary with the parameters; `A_k = S⁻¹ ∂_k S`."""

    P: Matrix  # tr(A_k A_l)
    Q: Matrix  # tr A_k · tr A_l
    B: Matrix  # ∂_k mᵀ (S h)⁻¹ ∂_l m


class Traits(NamedTuple):
    """How a likelihood departs from a plain score of each step's `z` and `log_det`."""

    tails: str | None = None  # "Cauchy" or "Student", if the noise is not Brownian
    scheme: str | None = None  # the law of a step that it brings, in place of the model's
    scalar: bool = False  # it is for one state only
    local: bool = True  # each term needs its own step alone, so that steps may be thinned
    tail_index: str | None = None  # the parameter whose upper bound means light tails
    if_not_finite: str = (
        "The coefficients must be finite and the diffusion not degenerate: check the model "
        "against the range of the data, or pass another `init`."
    )


class Likelihood(eqx.Module):
    """A quasi-likelihood. Subclass it and write `contribution`; derivatives come from autodiff.

    The other methods are all that the estimators ask of it, and their defaults suit any
    contribution.

    Attributes:
        is_density: Set it to True if the contribution is the log density of the increment.
            Otherwise posteriors are calibrated, and information criteria use the sandwich.
        can_collapse: Set it to True if the objective discounts outliers, and so grows without
            bound as σ → 0 on rounded data. Fits then keep to the regular maximum.
        traits: What is unusual about it, such as heavy tails or terms that span several steps.

    Example:
        >>> class Quadratic(js.Likelihood):
        ...     def contribution(self, step):
        ...         return step.log_phi - step.log_det / 2
        >>> path = js.Path([0, 1, 3, 7], [0.0, 1.0, 0.0, 2.0])
        >>> fit = js.fit(js.models.brownian(), path, Quadratic(), fixed={"mu": 0})
        >>> round(float(fit.params["sigma"]) ** 2, 4)
        0.8333
    """

    is_density: ClassVar[bool] = False
    can_collapse: ClassVar[bool] = False
    traits: ClassVar[Traits] = Traits()

    @abc.abstractmethod
    def contribution(self, step: Step) -> Scalar:
        """What one increment adds to the objective."""

    @property
    def gates(self) -> bool:
        """Whether a filter keeps an outlier from spoiling the steps after it."""
        return self.can_collapse

    @property
    def is_local(self) -> bool:
        """Whether each term is sure to need its own step alone, so that steps may be reordered."""
        own = (getattr(type(self), name) is getattr(Likelihood, name) for name in _ACROSS_STEPS)
        return self.traits.local and all(own)

    def terms_of(self, stepper: Stepper, params: PyTree, rows: Increments) -> Float[Array, " n"]:
        """The terms of the objective, which are by default the contributions."""
        with written_in_jax("contribution"):
            terms = stepper.map(self.contribution, params, rows)
        if terms.shape != rows.h.shape:
            raise ValueError(f"`contribution` must return a scalar; got shape {terms.shape[1:]}.")
        return terms

    def counted_terms(self, rows: Increments) -> Bool[Array, " n"]:
        """Which of the terms belong to the sum."""
        return rows.valid

    def is_outlying(self, step: Step) -> Bool[Array, ""]:
        """Whether the step is discounted. A fit has collapsed if most are."""
        return (step.z**2).mean() > OUTLIER_SIZE**2

    def expected_moments(self, step: Step, parts: Sensitivity) -> tuple[Matrix, Matrix] | None:
        """One step's share of Γ and Σ in the model-based covariance `Γ⁻¹ Σ Γ⁻¹`, if known."""
        return None

    def normalised_on(self, rows: Increments) -> tuple["Likelihood", Scalar, Scalar]:
        """A form of order 1 in any units, with `factor` and `shift` that restore each term."""
        return self, jnp.ones(()), jnp.zeros(())

    def check_problem(self, model: SDE, path: Path) -> None:
        """Raise if the likelihood does not suit the model or the known data."""

    def admits_rows(self, rows: Increments) -> Bool[Array, ""]:
        """What `check_problem` asks of known data, for data that are traced."""
        return jnp.array(True)

    def tuning_constants(self) -> dict[str, Array]:
        """The numbers that a result records as its `settings`."""
        numbers = {k: v for k, v in vars(self).items() if eqx.is_array_like(v) and not np.ndim(v)}
        return {
            k: namespace(v).asarray(v, float_dtype()) for k, v in numbers.items() if k[0] != "_"
        }
