"""A sum of terms over a path, with the derivatives that Newton's method needs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from .._model.increments import Increments
from .._model.pieces import padded
from .._numerics.hosted import xp
from .._numerics.staging import Staged, stage

Vector = Float[Array, " p"]
Matrix = Float[Array, "p p"]

THINNING = 16
_SMALLEST_BLOCK = 300
_LARGEST_BLOCK = 4096
_FEW_PARAMETERS = 3
_ONE_SWEEP = 32_768  # values alone of this many rows fit in the cache


class Moments(NamedTuple):
    """Sums over the terms, at one point."""

    value: Float[Array, ""]
    gradient: Vector
    information: Matrix  # minus the Hessian
    outer: Matrix  # of the terms' gradients: the middle of the sandwich


class Objective(eqx.Module):
    """A sum over increments, dealt like cards into blocks that each span the whole path.

    One block fits in the cache, and any few blocks are a thinned sample. So the same compiled
    code makes cheap rough passes and exact ones, in memory that does not grow with the path.
    """

    terms: Staged
    outliers: Staged | None
    counted: Bool[Array, "blocks m"]
    # What a rough pass counts: without zero increments, the objective cannot collapse.
    sound: Bool[Array, "blocks m"]

    @classmethod
    def build(
        cls,
        terms: Callable[[Vector, Increments], Array],
        size: int,
        blocks: Increments,
        counted: Callable[[Increments], Array],
        outliers: Callable[[Vector, Increments], Array] | None = None,
    ) -> "Objective":
        """From functions of `size` parameters and a block of rows, and blocks from `deal`."""
        theta = jax.ShapeDtypeStruct((size,), blocks.h.dtype)
        keep = jax.vmap(counted)(blocks)
        if outliers is None:
            return cls(stage(terms, theta, blocks), None, keep, keep)
        sample = jax.tree.map(lambda column: column[: -(-len(keep) // THINNING)], blocks)
        return cls(
            stage(terms, theta, blocks), stage(outliers, theta, sample), keep, keep & blocks.moving
        )

    @property
    def blocks(self) -> int:
        return len(self.counted)

    @property
    def terms_counted(self) -> Any:
        return xp.asarray(self.counted).sum()

    @property
    def thinned(self) -> int:
        """The number of blocks in a rough pass."""
        return -(-self.blocks // THINNING)

    def moments(
        self, theta: Vector, blocks: ArrayLike | None = None, rough: ArrayLike = False
    ) -> Moments:
        """The value and its derivatives over the first `blocks` blocks, or over all."""

        size, staged = len(theta), self.terms
        begun, slopes = _along(staged.begin, (theta,), (jnp.eye(size),))

        def of_block(item: list[Array], keep: Array) -> tuple[Any, ...]:
            weight = keep.astype(theta.dtype)

            def terms_and_pull(begun: list[Array]) -> tuple[Array, list[Array]]:
                terms, pullback = jax.vjp(lambda x: staged.finish(x, item), begun)
                return terms, pullback(weight)[0]

            (terms, pull), (scores, turn) = _along(terms_and_pull, (begun,), (slopes,))
            scores *= weight[None]
            # On a CPU, a matrix product this narrow costs a third of the whole pass.
            few = size <= _FEW_PARAMETERS
            outer = (scores[:, None] * scores[None]).sum(2) if few else scores @ scores.T
            return (terms * weight).sum(), scores.sum(1), outer, pull[1:], turn

        def gradient_from(theta: Vector, pull: list[Array]) -> Vector:
            return jax.vjp(staged.begin, theta)[1](pull)[0]

        zero = jnp.zeros(()), jnp.zeros(size), jnp.zeros((size, size)), begun[1:], slopes
        zero = jax.tree.map(jnp.zeros_like, zero)
        value, gradient, outer, pull, turn = self._sum(of_block, zero, blocks, rough)
        # The chain rule, through the work that the blocks share. θ itself is first among it.
        pull = [jnp.zeros(size), *pull]
        _, hessian = _along(gradient_from, (theta, pull), (jnp.eye(size), turn))
        return Moments(value, gradient, -hessian, outer)

    def values(
        self, thetas: Float[Array, "k p"], blocks: ArrayLike | None = None, rough: ArrayLike = False
    ) -> Float[Array, " k"]:
        """The value alone, at several points."""

        begun = jax.vmap(self.terms.begin)(thetas)

        def of_block(item: list[Array], keep: Array) -> Array:
            return jax.vmap(lambda x: jnp.where(keep, self.terms.finish(x, item), 0).sum())(begun)

        if blocks is None and self.counted.size <= _ONE_SWEEP:
            keep = jnp.where(rough, self.sound, self.counted)
            return jax.vmap(of_block)(self.terms.items, keep).sum(0)
        return self._sum(of_block, jnp.zeros(len(thetas)), blocks, rough)

    def has_collapsed(self, theta: Vector) -> Bool[Array, ""]:
        """Whether most of the increments that move are treated as outliers."""
        if (outliers := self.outliers) is None:
            return jnp.array(False)
        moving = self.sound[: self.thinned]
        flagged = jax.vmap(lambda item: outliers(theta, item), axis_size=len(moving))(
            outliers.items
        )
        return 2 * (flagged & moving).sum() > moving.sum()

    def _sum(self, of_block: Callable[..., Any], zero: Any, blocks: Any, rough: ArrayLike) -> Any:
        def add(index: Array, total: Any) -> Any:
            item, sound, counted = jax.tree.map(
                lambda x: jax.lax.dynamic_index_in_dim(
                    x, index, 0, False, allow_negative_indices=False
                ),
                (self.terms.items, self.sound, self.counted),
            )
            return jax.tree.map(jnp.add, total, of_block(item, jnp.where(rough, sound, counted)))

        return jax.lax.fori_loop(0, self.blocks if blocks is None else blocks, add, zero)


def _along(function: Callable[..., Any], point: Any, directions: Any) -> tuple[Any, Any]:
    """The value, and its slope in each of a stack of directions."""
    return jax.vmap(lambda each: jax.jvp(function, point, each), out_axes=(None, 0))(directions)


def block_count(rows: int) -> int:
    return max(1, min(THINNING, rows // _SMALLEST_BLOCK), -(-rows // _LARGEST_BLOCK))


def deal(rows: Increments, blocks: int, length: int | None = None) -> Increments:
    """Row `i` goes to block `i mod blocks`; copies of the last row, masked, fill the gaps."""
    length = length or -(-len(rows.h) // blocks)
    return jax.tree.map(
        lambda column: column.reshape(length, blocks, *column.shape[1:]).swapaxes(0, 1),
        padded(rows, length * blocks),
    )
