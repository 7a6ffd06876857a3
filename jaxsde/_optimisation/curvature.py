"""The curvature of an objective, in coordinates where the parameters' units do not matter."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from .._compiler.checks import float_dtype
from .._compiler.devices import by_device
from .._compiler.hosted import on_host, stop_gradient, xp
from .._compiler.settings import own_settings
from .._objective.interface import Derivatives, Matrix, Vector

_LINED_UP = 1e-5
# From this size a CPU shares a batch's matrices among its threads, and waits for them. If each
# core has a batch of its own, all wait for ever.
_SHARED_OUT = 4
_WRITTEN_OUT = 16


class Curvature(NamedTuple):
    """The information is `diag(values)` in the directions that are the columns of `axes`."""

    values: Vector
    axes: Matrix
    loadings: Matrix  # the same directions, as unit vectors in scaled coordinates
    spread: Vector  # the variance of the gradient along each
    floor: Float[Array, ""]  # the curvature below which a direction is flat

    @classmethod
    def of(cls, derivatives: Derivatives, movable: Bool[Array, " p"]) -> "Curvature":
        """Over the movable parameters; the others get axes of length zero."""
        information = xp.where(movable[:, None] & movable[None], derivatives.information, 0)
        root = xp.sqrt(xp.abs(information.diagonal()))
        # Beside a saddle a diagonal entry can vanish while its row does not.
        scale = (xp.abs(information) * _inverse(root)[None]).max(1)
        inverse = _inverse(xp.where(scale > 0, scale, xp.sqrt(derivatives.outer.diagonal())))
        inverse = xp.where(movable, inverse, 0)
        scaled = information * inverse[:, None] * inverse[None] + xp.diag(~movable)
        values, loadings = _eigen(scaled)
        axes = inverse[:, None] * loadings
        spread = (axes * times_transpose(derivatives.outer, axes.T)).sum(0)
        return cls(values, axes, loadings, spread, xp.asarray(flatness()))

    @property
    def silent(self) -> Bool[Array, " p"]:
        """The directions in which no term of the objective changes."""
        return self.spread <= flatness() * self.spread.max()

    @property
    def flat(self) -> Bool[Array, " p"]:
        """The directions that the data do not determine."""
        is_live = xp.where(self.axes != 0, self.loadings**2, 0).sum(0) > 1e-3
        unvaried = is_live & self.silent & (self.spread.max() > 0)
        return (self.values <= self.floor) | unvaried

    @property
    def undetermined(self) -> Bool[Array, " p"]:
        """The parameters that take part in a flat direction."""
        return xp.where(self.flat[None], self.loadings**2, 0).sum(1) > 1e-3

    @property
    def unit(self) -> Float[Array, ""]:
        """Roughly, the change in the objective that is worth one unit of log-likelihood."""
        return self.spread.sum() / xp.abs(self.values).sum()

    def scores_line_up(self, outer: Matrix) -> Bool[Array, ""]:
        """Whether they cancel along some axis, as on a ridge long before the Hessian is flat."""
        apart = (self.axes**2 * outer.diagonal()[:, None]).sum(0)
        return (self.spread < _LINED_UP * apart).any()

    def inverse(self) -> Matrix:
        """The inverse of the information, over the directions that are not flat."""
        weights = xp.where(self.flat, 0, 1 / self.values)
        return times_transpose(self.axes * weights[None], self.axes)


def times_transpose(left: Matrix, right: Matrix) -> Matrix:
    """`left @ right.T`. A batch of small ones is quicker written out, in memory of size p³."""
    return left @ right.T if len(left) > _WRITTEN_OUT else (left[:, None] * right[None]).sum(2)


def flatness() -> float:
    """The relative curvature below which rounding hides the difference from none."""
    return float(np.finfo(float_dtype()).eps) ** (2 / 3)


def _eigen(matrix: Matrix) -> tuple[Any, Any]:
    if not on_host():
        together = partial(jax.lax.linalg.eigh, sort_eigenvalues=False)
        if len(matrix) < _SHARED_OUT:
            return together(matrix)[::-1]
        in_turn = jax.custom_batching.sequential_vmap(together)
        return by_device(
            lambda: in_turn(stop_gradient(matrix)), lambda: together(stop_gradient(matrix))
        )[::-1]
    if not np.isfinite(matrix).all():
        return np.full(len(matrix), np.nan), np.full(matrix.shape, np.nan)
    return np.linalg.eigh((matrix + matrix.T) / 2)


def _inverse(x: Array) -> Array:
    return xp.where(x > 0, 1 / x, 0)


def known_inverse(matrix: Matrix, inverse: Matrix) -> Matrix:
    """`inverse`, with the derivative of an inverse. That of `eigh` fails at equal eigenvalues."""
    return inverse if on_host() else _known_inverse(matrix, inverse)


@jax.custom_jvp
def _known_inverse(matrix: Matrix, inverse: Matrix) -> Matrix:
    return inverse


@_known_inverse.defjvp
@own_settings
def _known_inverse_jvp(primals: Any, tangents: Any) -> tuple[Matrix, Matrix]:
    inverse = _known_inverse(*primals)
    return inverse, -inverse @ tangents[0] @ inverse


def inverse_information(
    derivatives: Derivatives, movable: Bool[Array, " p"]
) -> tuple[Matrix, Curvature]:
    """A differentiable generalised inverse of the information, and its curvature."""
    curvature = Curvature.of(stop_gradient(derivatives), movable)
    return known_inverse(derivatives.information, curvature.inverse()), curvature
