"""What every quasi-likelihood has in common."""

import abc
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from .._model.increments import Increments
from .._model.path import Path
from .._model.sde import SDE, Scalar
from .._numerics.checks import check_type
from .._steps.step import Step

Matrix = Float[Array, "p p"]
OUTLIER_SIZE = 5.0


class Sensitivity(NamedTuple):
    """How one step's coefficients vary with the parameters, with `A_k = S⁻¹ ∂_k S`."""

    P: Matrix  # tr(A_k A_l)
    Q: Matrix  # tr A_k · tr A_l
    B: Matrix  # h ∂_k bᵀ S⁻¹ ∂_l b


class Likelihood(eqx.Module):
    """A quasi-likelihood. Subclass it and write `contribution`; derivatives come from autodiff.

    Attributes:
        is_density: Set it to True if the contribution is the log density of the increment.
            Otherwise posteriors are calibrated, and information criteria use the sandwich.
        can_collapse: Set it to True if the objective discounts outliers, and so grows without
            bound as σ → 0 on rounded data. Fits then keep to the regular maximum.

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
    # False where a term spans several increments, so that they cannot be thinned or reordered.
    _is_local: ClassVar[bool] = True
    # How its fits are judged, if not as "plain" or "robust". Stored results hold these words.
    _family: ClassVar[str | None] = None
    _is_scalar: ClassVar[bool] = False
    _estimates_nu: ClassVar[bool] = False
    _uses_transition: ClassVar[bool] = False
    _if_not_finite: ClassVar[str] = (
        "The coefficients must be finite and the diffusion not degenerate: check the model "
        "against the range of the data, or pass another `init`."
    )

    @abc.abstractmethod
    def contribution(self, step: Step) -> Scalar:
        """What one increment adds to the objective."""

    def _terms(self, model: SDE, params: PyTree, rows: Increments) -> Float[Array, " n"]:
        terms = jax.vmap(lambda row: self.contribution(Step(model, params, row)))(rows)
        if terms.shape != rows.h.shape:
            raise ValueError(f"`contribution` must return a scalar; got shape {terms.shape[1:]}.")
        return terms

    def _counted(self, rows: Increments) -> Bool[Array, " n"]:
        """Which of the terms belong to the sum."""
        return rows.valid

    def _residual(self, step: Step) -> Float[Array, " *d"]:
        """The increment, standardised so that it is near standard normal if the model holds."""
        return step.z

    def _is_outlier(self, step: Step) -> Bool[Array, ""]:
        return (step.z**2).mean() > OUTLIER_SIZE**2

    def _expected_moments(self, step: Step, parts: Sensitivity) -> tuple[Matrix, Matrix] | None:
        """One step's share of Γ and Σ in the model-based covariance `Γ⁻¹ Σ Γ⁻¹`, if known."""
        return None

    def _normalised(self, rows: Increments) -> tuple["Likelihood", Scalar, Scalar]:
        """A form of order 1 in any units, with `factor` and `shift` that restore each term."""
        return self, jnp.ones(()), jnp.zeros(())

    def _check(self, model: SDE, path: Path) -> None:
        """Raise if the likelihood does not suit the model or the data."""
        if self._is_scalar and path.y.ndim > 1:
            raise ValueError(
                f"{type(self).__name__} needs a scalar state; `path.y` has shape {path.y.shape}."
            )

    def _admits(self, rows: Increments) -> Bool[Array, ""]:
        """What `_check` asks of known data, for data that are traced."""
        return jnp.array(True)

    def _settings(self) -> dict[str, Array]:
        """The tuning constants, for a result to record."""
        numbers = {k: v for k, v in vars(self).items() if eqx.is_array_like(v) and not jnp.ndim(v)}
        return {k: jnp.asarray(v, float) for k, v in numbers.items() if not k.startswith("_")}


def check_likelihood(likelihood: Any, model: SDE, path: Path) -> None:
    check_type("likelihood", likelihood, Likelihood, "an object such as js.Holder(0.2)")
    likelihood._check(model, path)
