"""The objective, written in the obvious way. Every faster form is a rewrite of this one."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

from .._compiler.jacobians import as_flat
from .._compiler.trees import PrivateModule
from .._data.increments import Increments
from .._filters.stepper import Stepper
from .._likelihoods.base import Likelihood
from .._model.layout import Layout
from .interface import Derivatives, Objective, Vector, along
from .penalty import Penalty


class Terms(PrivateModule):
    """The objective's terms, as a function of the vector of free parameters and the rows."""

    stepper: Stepper
    likelihood: Likelihood
    layout: Layout
    fixed: dict[str, Array]
    penalty: Penalty | None = None

    def __call__(self, theta: Vector, rows: Increments) -> Float[Array, " n"]:
        terms = self.likelihood.terms_of(self.stepper, self.params(self.moved(theta)), rows)
        return self.penalised(terms, theta)

    @property
    def weight(self) -> ArrayLike:
        return 1 if self.penalty is None else self.penalty.weight

    def moved(self, theta: Vector) -> Vector:
        return (
            theta
            if self.penalty is None or self.penalty.moved is None
            else self.penalty.moved(theta)
        )

    def penalised(self, terms: Array, theta: Vector) -> Array:
        if (penalty := self.penalty) is None:
            return terms
        return penalty.weight * terms + penalty.added(theta) / penalty.count

    def params(self, theta: Vector) -> PyTree:
        return self.layout.assemble(self.layout.fill(theta, self.fixed))

    def counted(self, rows: Increments, rough: bool = False) -> Bool[Array, " n"]:
        """Which terms belong to the sum. Without its zero increments, it cannot collapse."""
        counted = self.likelihood.counted_terms(rows)
        drops_zeros = rough and self.likelihood.can_collapse and counted.shape == rows.h.shape
        return counted & rows.moving if drops_zeros else counted

    def outlying(self, theta: Vector, rows: Increments) -> Bool[Array, " n"]:
        return self.stepper.map(self.likelihood.is_outlying, self.params(theta), rows)


class PlainObjective(Objective):
    """All the rows at once and in their own order, with JAX's derivatives."""

    count: Any
    stride: Any
    # What the terms close over is kept as leaves, where rules for derivatives can reach it.
    constants: list[Array]
    program: Callable[..., list[Array]] = eqx.field(static=True)
    counted: Bool[Array, " n"]
    strides: Array  # for each term, the longest stride that takes it; 0 if none does

    @classmethod
    def build(cls, terms: Terms, rows: Increments, strides: Any, stride: Any) -> "PlainObjective":
        theta = jax.ShapeDtypeStruct((len(terms.layout.free),), rows.h.dtype)
        closed, counted = jax.make_jaxpr(lambda at: terms(at, rows))(theta), terms.counted(rows)
        strides = jnp.where(terms.counted(rows, rough=True), strides, 0)
        return cls(counted.sum(), stride, list(closed.consts), as_flat(closed), counted, strides)

    def derivatives(self, theta: Vector, stride: ArrayLike = 0) -> Derivatives:
        def terms_and_gradient(theta: Vector) -> tuple[Array, Vector]:
            terms, pullback = jax.vjp(lambda at: self._terms(at, stride), theta)
            return terms, pullback(jnp.ones_like(terms))[0]

        (terms, _), (scores, hessian) = along(terms_and_gradient, (theta,), (jnp.eye(len(theta)),))
        return Derivatives(terms.sum(), scores.sum(1), -hessian, scores @ scores.T)

    def values(self, thetas: Float[Array, "k p"], stride: ArrayLike = 0) -> Float[Array, " k"]:
        return jax.vmap(lambda theta: self._terms(theta, stride).sum())(thetas)

    def _terms(self, theta: Vector, stride: ArrayLike) -> Array:
        keep = jnp.where(stride, self.strides >= stride, self.counted)
        return jnp.where(keep, self.program(*self.constants, theta)[0], 0)
