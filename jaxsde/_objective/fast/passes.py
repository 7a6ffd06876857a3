"""One pass over the data: the sum of the terms, with the derivatives that Newton's method needs."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..._compiler.staging import Staged
from ..interface import Derivatives, Vector, along
from .single_index import SingleIndex

# Adds up a function of a block's item and mask, given the zeros of its result.
Summer = Callable[[Callable[[list[Array], Array], Any], Any], Any]

_FEW_PARAMETERS = 3


def full_pass(staged: Staged, theta: Vector, total: Summer) -> Derivatives:
    """For any terms, by pushing each parameter's direction through the gradient."""
    size = len(theta)
    begun, slopes = along(staged.begin, (theta,), (jnp.eye(size),))

    def of_block(item: list[Array], keep: Array) -> tuple[Any, ...]:
        weight = keep.astype(theta.dtype)

        def terms_and_pull(begun: list[Array]) -> tuple[Array, list[Array]]:
            terms, pullback = jax.vjp(lambda x: staged.finish(x, item), begun)
            return terms, pullback(weight)[0]

        (terms, pull), (scores, turn) = along(terms_and_pull, (begun,), (slopes,))
        scores *= weight[None]
        # On a CPU, a matrix product this narrow costs a third of the whole pass.
        few = size <= _FEW_PARAMETERS
        outer = (scores[:, None] * scores[None]).sum(2) if few else scores @ scores.T
        return (terms * weight).sum(), scores.sum(1), outer, pull[1:], turn

    def gradient_from(theta: Vector, pull: list[Array]) -> Vector:
        return jax.vjp(staged.begin, theta)[1](pull)[0]

    zero = jnp.zeros(()), jnp.zeros(size), jnp.zeros((size, size)), begun[1:], slopes
    value, gradient, outer, pull, turn = total(of_block, jax.tree.map(jnp.zeros_like, zero))
    # The chain rule, through the work that the blocks share. θ itself is first among it.
    pull = [jnp.zeros(size), *pull]
    _, hessian = along(gradient_from, (theta, pull), (jnp.eye(size), turn))
    return Derivatives(value, gradient, -hessian, outer)


def single_index_pass(
    parts: SingleIndex, shared: list[Array], theta: Vector, total: Summer
) -> Derivatives:
    """For terms `f(xᵀθ + c)`. Where paths share `x`, a batch takes each sum in one product."""
    size = len(theta)

    def of_block(item: list[Array], keep: Array) -> tuple[Any, ...]:
        weight = keep.astype(theta.dtype)
        index, x = along(lambda at: parts.inner(at, *shared, *item), (theta,), (jnp.eye(size),))

        def terms_and_slopes(index: Array) -> tuple[Array, Array]:
            terms, pullback = jax.vjp(lambda at: parts.outer(at, *shared, *item), index)
            return terms, pullback(weight)[0]

        (terms, slope), (_, bend) = jax.jvp(terms_and_slopes, (index,), (jnp.ones_like(index),))
        if size > _FEW_PARAMETERS + 1:
            squares = [(x * each[None]) @ x.T for each in (-bend, slope**2)]
        else:
            pairs = (x[:, None] * x[None]).reshape(size**2, -1)
            squares = [(pairs @ each).reshape(size, size) for each in (-bend, slope**2)]
        return Derivatives((terms * weight).sum(), x @ slope, *squares)

    square = jnp.zeros((size, size))
    return total(of_block, Derivatives(jnp.zeros(()), jnp.zeros(size), square, square))


def gradient_pass(staged: Staged, theta: Vector, total: Summer) -> tuple[Array, Vector]:
    """The value and the gradient alone."""
    begun, pullback = jax.vjp(staged.begin, theta)

    def of_block(item: list[Array], keep: Array) -> Any:
        weight = keep.astype(theta.dtype)
        return jax.value_and_grad(lambda x: (staged.finish(x, item) * weight).sum())(begun)

    value, pull = total(of_block, jax.tree.map(jnp.zeros_like, (jnp.zeros(()), begun)))
    return value, pullback(pull)[0]
