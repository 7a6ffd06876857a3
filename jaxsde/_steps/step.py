"""One increment as a likelihood sees it."""

from functools import cached_property
from typing import Any

from jaxtyping import Array, Float, PyTree

from .._model.increments import Increments
from .._model.sde import SDE, Scalar
from .._numerics.special import LOG_2PI
from .euler import Euler
from .kessler import KesslerScheme
from .moments import MomentScheme
from .scheme import Law, Scheme, Standardised, total
from .shoji_ozaki import ShojiOzakiScheme

SCHEMES: dict[str, Scheme] = {
    "euler": Euler(),
    "kessler": KesslerScheme(),
    "shoji-ozaki": ShojiOzakiScheme(),
    "moments": MomentScheme(),
}


class Step:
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
        self.model, self.params, self._row, self._law = model, params, row, law
        self.t, self.y, self.h, self.dy, self.covariates, self.valid = row[:6]
        self.dimension: Any = self.y.size

    def coefficients(self, t: Scalar, y: Float[Array, " *d"]) -> tuple[Array, Array]:
        """The drift and diffusion at another time and state, for taking their derivatives."""
        return self.model.coefficients(t, y, self.params, self.covariates)

    def under(self, scheme: str) -> "Step":
        """The same increment under Euler's, Kessler's or Shoji and Ozaki's scheme."""
        return Step(self.model.with_scheme(scheme), self.params, self._row)

    @property
    def known(self) -> Array:
        """Whether `z`, or each coordinate of it, belongs to an increment that was seen."""
        return self.valid

    @property
    def drift(self) -> Float[Array, " *d"]:
        return self._coefficients[0]

    @property
    def diffusion(self) -> Array:
        return self._coefficients[1]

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

    @cached_property
    def _coefficients(self) -> tuple[Array, Array]:
        return self.coefficients(self.t, self.y)

    @cached_property
    def _standardised(self) -> Standardised:
        return SCHEMES[self.model.scheme].standardised(self)
