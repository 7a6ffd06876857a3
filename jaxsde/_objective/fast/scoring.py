"""A filter's objective, with its first derivatives carried through one loop over the readings.

Nothing is stored for each step. The same loop gives the expected information, for Fisher's scoring,
and differences of its gradient give the Hessian.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..._compiler.staging import Staged, stage
from ..._data.increments import Increments
from ..._data.pieces import padded
from ..._filters.interface import Belief, Record
from ..._likelihoods.base import Sensitivity
from ..._numerics.matrices import inverse_root, solve
from ..._numerics.special import log_and_inverse
from ..interface import Derivatives, Matrix, Objective, Vector, along, stride_for
from ..plain import Terms

MOST_DIFFERENCED = 20  # parameters; each costs a pass, so beyond it the Hessian is most of a fit
_FEWEST_BLOCKS, _LONGEST_BLOCK = 4, 2048
_RIDGE = 1e-6  # of the information's diagonal, so that a flat direction gets a finite step
_ROUNDINGS = 1e3  # that a gradient gathers, in units of its standard error


class ScoringObjective(Objective):
    """A filter cannot skip rows, so a rough pass takes the first `1/stride` of them.

    Its information is the expected one, and so is that of any pass with very many parameters.
    """

    count: Any
    stride: Any
    extent: Any  # the number of rows before any padding
    one_pass: Staged
    value_pass: Staged
    box: tuple[Any, Any]

    @property
    def has_scoring(self) -> bool:
        return True

    @classmethod
    def build(cls, terms: Terms, rows: Increments, stride: Any, extent: Any) -> "ScoringObjective":
        size, length = len(terms.layout.free), _block_length(rows)
        rows = padded(rows, len(rows.h) + -len(rows.h) % length)
        like = jnp.zeros(size), jnp.int32(0), jnp.array(False)

        def staged(function: Any, *like: Any) -> Staged:
            return stage(lambda at, _: function(terms, rows, *at), like, jnp.zeros(1))

        passes = staged(_scoring_pass, *like, like[-1]), staged(_value_pass, *like)
        return cls(terms.counted(rows).sum(), stride, extent, *passes, terms.layout.box)

    def derivatives(self, theta: Vector, stride: ArrayLike = 0) -> Derivatives:
        if len(theta) <= MOST_DIFFERENCED:
            return self._differenced(theta, stride)
        return self.one_pass((theta, *self._extent(stride), jnp.array(True)), [])

    def with_hessian(self, theta: Vector, found: Derivatives) -> Derivatives:
        return found if len(theta) <= MOST_DIFFERENCED else self._differenced(theta, 0)

    def _differenced(self, theta: Vector, stride: ArrayLike) -> Derivatives:
        size, extent = len(theta), self._extent(stride)

        def visit(index: Array, state: Any) -> Any:
            centre, steps, gradients = state
            point = jnp.where(index > 0, theta + steps[index - 1], theta)
            found = self.one_pass((point, *extent, index == 0), [])
            centre = jax.tree.map(lambda a, b: jnp.where(index > 0, a, b), centre, found)
            steps = jnp.where(index > 0, steps, _steps(theta, found, self.box))
            return centre, steps, gradients.at[index].set(found.gradient)

        # One loop over θ and its neighbours, so that the pass is compiled once.
        square, vector = jnp.zeros((size, size)), jnp.zeros(size)
        start = Derivatives(vector[0], vector, square, square), square, jnp.zeros((size + 1, size))
        points = (
            size + 1 if isinstance(stride, int) and not stride else jnp.where(stride, 1, size + 1)
        )
        centre, steps, gradients = jax.lax.fori_loop(0, points, visit, start)
        falls = solve(steps, gradients[:1] - gradients[1:])
        exact = (falls + falls.T) / 2
        return centre._replace(information=jnp.where(stride, centre.information, exact))

    def values(self, thetas: Float[Array, "k p"], stride: ArrayLike = 0) -> Float[Array, " k"]:
        return jax.vmap(lambda theta: self.value_pass((theta, *self._extent(stride)), []))(thetas)

    def _extent(self, stride: ArrayLike) -> tuple[Array, Array]:
        return (-(-self.extent // jnp.maximum(stride, 1))).astype(np.int32), jnp.not_equal(
            stride, 0
        )


def _steps(theta: Vector, at: Derivatives, box: tuple[Any, Any]) -> Matrix:
    """In its rows, small moves of θ within the box that the information finds uncorrelated.

    Moves along the axes would lose the Hessian's small eigenvalues in the error of its large ones.
    """
    theta, guess = jax.lax.stop_gradient((theta, at.information + at.outer))
    eps, sizes = jnp.finfo(theta.dtype).eps, guess.diagonal()
    unit = jnp.where(sizes > 0, sizes**-0.5, jnp.maximum(jnp.abs(theta), 1))
    share = jnp.sqrt(eps * jnp.maximum(_ROUNDINGS, (jnp.abs(theta) / unit).max()))
    ridge = jnp.maximum(_RIDGE, share)
    reach = len(theta) * unit * share / jnp.sqrt(ridge)
    inside = (box[0] < theta - reach) & (theta + reach < box[1])
    apart = jnp.outer(inside, inside) & ~np.eye(len(theta), dtype=bool)
    correlation = jnp.where(apart, guess * jnp.outer(unit, unit), (1 + ridge) * jnp.eye(len(theta)))
    inward = jnp.where(~inside & (box[1] - theta < theta - box[0]), -unit, unit)
    return (theta[None] + share * inverse_root(correlation)[0] * inward[None]) - theta[None]


class _Block(NamedTuple):
    """With the rows along each last axis."""

    terms: Float[Array, " b"]
    residuals: Float[Array, "m b"]
    variances: Float[Array, "m b"]
    weights: Float[Array, "3 b"] | None  # of `Sensitivity`'s parts in the expected information


def _of_block(
    terms: Terms, rows: Increments, theta: Vector, belief: Belief, index: Array, scoring: bool
) -> tuple[Belief, _Block]:
    """Only the recursion is sequential. The terms are then found for all the block's rows."""
    own, length = terms.stepper.at(terms.params(terms.moved(theta)), rows), _block_length(rows)
    block, inputs = jax.tree.map(lambda x: _block(x, index, length), (rows, own.inputs))

    def scored(row: Increments, record: Record) -> _Block:
        step = own.as_step(row, record)
        term = terms.penalised(terms.likelihood.contribution(step), theta)
        moments = terms.likelihood.expected_moments(step, Sensitivity(*jnp.eye(3)))
        weights = jax.lax.stop_gradient(moments[0]) if moments and scoring else None
        return _Block(term, *own.innovations(record), weights)

    belief, records = own.scan(belief, (block, inputs))
    return belief, jax.vmap(scored, out_axes=-1)(block, records)


def _scoring_pass(
    terms: Terms, rows: Increments, theta: Vector, extent: Array, rough: Array, in_full: Array
) -> Derivatives:
    """The gradient; and, `in_full`, the rest."""
    size, axes = len(theta), jnp.eye(len(theta))

    def advance(state: Any, index: Array, keep: Array) -> Any:
        belief, slopes, sums = state
        (belief, at), (slopes, by) = along(
            lambda theta, belief: _of_block(terms, rows, theta, belief, index, True),
            (theta, belief),
            (axes, slopes),
        )
        scores = jnp.where(keep[None], by.terms, 0)

        def matrices() -> tuple[Array, Matrix, Matrix]:
            information = outer = _gram(scores)
            if at.weights is not None:
                weights = jnp.where(keep[None], at.weights, 0) * terms.weight
                information = _expected_information(at, by, weights)
            return jnp.where(keep, at.terms, 0).sum(), information, outer

        value, *rest = jax.lax.cond(in_full, matrices, lambda: (jnp.zeros(()), square, square))
        found = Derivatives(value, scores.sum(1), *rest)
        return belief, slopes, jax.tree.map(jnp.add, sums, found)

    blank, square = terms.stepper.at(terms.params(theta), rows).blank, jnp.zeros((size, size))
    slopes = jax.tree.map(lambda x: jnp.zeros((size, *x.shape)), blank)
    start = blank, slopes, Derivatives(jnp.zeros(()), jnp.zeros(size), square, square)
    return _over_blocks(advance, start, terms, rows, extent, rough)[2]


def _expected_information(at: _Block, by: _Block, weights: Float[Array, "3 b"]) -> Matrix:
    """From the slopes of each innovation and of its variance."""
    precisions = log_and_inverse(at.variances)[1][None]
    growths, (each, total, shift) = by.variances * precisions, weights[:, None, None]
    if growths.shape[1] == 1:
        parts = [(growths, each + total)]
    else:
        parts = [(growths, each), (growths.sum(1, keepdims=True), total)]
    parts.append((by.residuals, shift * precisions))
    return jnp.stack([_gram(x, weight) for x, weight in parts]).sum(0)


def _gram(x: Array, weight: Any = 1) -> Matrix:
    return (x * weight).reshape(len(x), -1) @ x.reshape(len(x), -1).T


def _value_pass(
    terms: Terms, rows: Increments, theta: Vector, extent: Array, rough: Array
) -> Array:
    def advance(state: Any, index: Array, keep: Array) -> Any:
        belief, at = _of_block(terms, rows, theta, state[0], index, False)
        return belief, state[1] + jnp.where(keep, at.terms, 0).sum()

    start = terms.stepper.at(terms.params(theta), rows).blank, jnp.zeros(())
    return _over_blocks(advance, start, terms, rows, extent, rough)[1]


def _over_blocks(
    advance: Any, start: Any, terms: Terms, rows: Increments, extent: Array, rough: Array
) -> Any:
    """Over the first `extent` rows. Whatever does not depend on the belief is done before."""
    length = _block_length(rows)
    counted = jnp.where(rough, terms.counted(rows, rough=True), terms.counted(rows))
    keep = counted & (jnp.arange(len(counted)) < extent)

    def of_block(state: Any, index: Array) -> Any:
        return advance(state, index, _block(keep, index, length))

    staged = stage(of_block, start, indices := jnp.arange(len(keep) // length))

    def next_block(state: Any, item: Any) -> tuple[Any, None]:
        return jax.lax.cond(
            item[0] * length < extent, staged.__call__, lambda *_: state, state, item[1]
        ), None

    return jax.lax.scan(next_block, start, (indices, staged.items))[0]


def _block_length(rows: Increments) -> int:
    """The rows are padded to a multiple of it, which leaves it the same."""
    blocks = max(
        min(_FEWEST_BLOCKS, int(stride_for(len(rows.h)))), -(-len(rows.h) // _LONGEST_BLOCK)
    )
    return -(-len(rows.h) // blocks)


def _block(column: Array, index: Array, length: int) -> Array:
    return jax.lax.dynamic_slice_in_dim(
        column, index * length, length, allow_negative_indices=False
    )
