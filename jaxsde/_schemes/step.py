"""One increment as a likelihood sees it."""

from functools import cached_property

import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from .._data.increments import Increments
from .._model.sde import SDE, Scalar
from .._numerics.special import LOG_2PI
from .euler import Euler
from .increment import Increment
from .kessler import KesslerScheme
from .moments import MomentScheme
from .predictive import JumpMixture, NormalPredictive, Predictive
from .scheme import Law, Scheme, Standardised, standardise, total
from .shoji_ozaki import ShojiOzakiScheme

SCHEMES: dict[str, Scheme] = {
    "euler": Euler(),
    "kessler": KesslerScheme(),
    "shoji-ozaki": ShojiOzakiScheme(),
    "moments": MomentScheme(),
}


class Step(Increment):
    """One increment, with the law that the model's scheme gives it.

    That law has a mean `m` and a covariance `S h`. Under Euler's scheme `m = b h` and `S = σσᵀ`.
    A likelihood that reads only `z`, `log_det`, `log_phi` and `h` works with every scheme. It
    also works where the state is hidden: the law is then that of a reading, given those before it.

    Attributes:
        t: The time at the left end; `y` and `covariates` are the values there.
        h: The length of the step.
        dy: The increment `ΔY`.
        dimension: `d`, the number of states.
        drift: `b` at the left end.
        diffusion: `σ`, likewise.
        params: The parameters, as the `model` takes them.

    Example:
        >>> class Laplace(js.Likelihood):
        ...     def contribution(self, step):
        ...         return -jnp.abs(step.z).sum() - step.log_det / 2
        >>> path = js.Path([0, 1], [0.0, 3.0])
        >>> float(js.loglik(js.models.brownian(), {"mu": 0, "sigma": 1}, path, Laplace()))
        -3.0
    """

    def __init__(self, model: SDE, params: PyTree, row: Increments, law: Law | None = None) -> None:
        super().__init__(model, params, row)
        self._law = law

    def under(self, scheme: str) -> "Step":
        """The same increment under Euler's, Kessler's or Shoji and Ozaki's scheme."""
        return Step(self.model.with_scheme(scheme), self.params, self._row)

    @property
    def known(self) -> Array:
        """Whether `z`, or each coordinate of it, belongs to an increment that was seen."""
        return self.valid

    @property
    def law(self) -> Law:
        """The `mean` of the increment, and its `cov`."""
        return SCHEMES[self.model.scheme].law(self) if self._law is None else self._law

    @property
    def z(self) -> Float[Array, " *d"]:
        """The standardised residual `S^(−1/2) (ΔY − m)/√h`, by a triangular root of `S`."""
        return self._standardised[0]

    @property
    def log_det(self) -> Scalar:
        """`log det S`."""
        return self._standardised[1]

    @property
    def log_phi(self) -> Scalar:
        """`log φ(z)`, with `φ` the standard normal density on `R^d`."""
        return -0.5 * total(self.z * self.z) - 0.5 * self.dimension * LOG_2PI

    @property
    def predictive(self) -> Predictive:
        """The law of `dy`, jumps included: its `log_density`, `normal_score`, `mean` and `cov`."""
        if self.model.has_jumps:
            return JumpMixture(self, self.law)
        log_density = self.log_phi - (self.log_det + self.dimension * jnp.log(self.h)) / 2
        return NormalPredictive(log_density, self.z, *self.law)

    @cached_property
    def _standardised(self) -> Standardised:
        if self._law is not None:
            return standardise(self, self._law)
        return SCHEMES[self.model.scheme].standardised(self)
