"""A sum of terms over a path, with the derivatives that Newton's method needs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from ..._compiler.devices import by_device
from ..._compiler.hosted import xp
from ..._compiler.staging import Staged, stage
from ..._data.increments import Increments
from ..._data.pieces import padded
from ..._numerics.special import QUICK_WAVES
from .entrywise import entrywise
from .passes import Derivatives, Matrix, Summer, Vector, full_pass, gradient_pass, single_index_pass
from .single_index import SingleIndex, single_index

__all__ = [
    "LARGEST_BLOCK",
    "THINNING",
    "Derivatives",
    "Matrix",
    "Objective",
    "Vector",
    "block_count",
    "deal",
]

THINNING = 16
_SMALLEST_BLOCK = 300
LARGEST_BLOCK = 4096
_ONE_SWEEP = 32_768  # values alone of this many rows fit in the cache
_SECANTS_FROM = 30_000  # rows times the square of the number of parameters
# An accelerator launches its kernels anew for each group of blocks that it takes at once.
_GROUPS, _LARGEST_GROUP = 4, 2**22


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
    narrow: SingleIndex | None = eqx.field(static=True)
    gains_by_secants: bool = eqx.field(static=True)

    @classmethod
    def build(
        cls,
        terms: Callable[[Vector, Increments], Array],
        size: int,
        blocks: Increments,
        counted: Callable[[Increments], Array],
        outliers: Callable[[Vector, Increments], Array] | None = None,
        plain: bool = False,
    ) -> "Objective":
        """From functions of `size` parameters and a block of rows, and blocks from `deal`.

        Args:
            plain: Whether each term is a short formula in its own row. Such terms are cheap to
                trace and compile, so they are worth rewriting, and passing over in several ways.
        """
        theta = jax.ShapeDtypeStruct((size,), blocks.h.dtype)
        staged = stage(entrywise(terms) if plain else terms, theta, blocks, QUICK_WAVES)
        keep = sound = jax.vmap(counted)(blocks)
        flags = None
        if outliers is not None:
            sample = jax.tree.map(lambda column: column[: -(-len(keep) // THINNING)], blocks)
            flags, sound = stage(outliers, theta, sample), keep & blocks.moving
        narrow = _as_single_index(staged, theta) if plain and size > 1 else None
        is_costly = keep.size * size**2 >= _SECANTS_FROM and size > 1
        secants = narrow is None and is_costly and (plain or len(keep) > 1)
        return cls(staged, flags, keep, sound, narrow, secants)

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
    ) -> Derivatives:
        """The value and its derivatives over the first `blocks` blocks, or over all."""
        total = self._summer(blocks, rough)
        if self.narrow is None:
            return full_pass(self.terms, theta, total)
        return single_index_pass(self.narrow, self.terms.shared, theta, total)

    def value_and_gradient(self, theta: Vector) -> tuple[Float[Array, ""], Vector]:
        return gradient_pass(self.terms, theta, self._summer(None, False))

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
        return self._summer(blocks, rough)(of_block, jnp.zeros(len(thetas)))

    def has_collapsed(self, theta: Vector) -> Bool[Array, ""]:
        """Whether most of the increments that move are treated as outliers."""
        if (outliers := self.outliers) is None:
            return jnp.array(False)
        moving = self.sound[: self.thinned]
        flagged = jax.vmap(lambda item: outliers(theta, item), axis_size=len(moving))(
            outliers.items
        )
        return 2 * (flagged & moving).sum() > moving.sum()

    def _summer(self, blocks: Any, rough: ArrayLike) -> Summer:
        """A CPU takes the blocks one by one, in its cache; an accelerator, in a few groups."""
        columns, wanted = (
            (self.terms.items, self.sound, self.counted),
            self.blocks if blocks is None else blocks,
        )
        group = min(-(-self.blocks // _GROUPS), max(1, _LARGEST_GROUP // self.counted.shape[1]))

        def total(of_block: Callable[..., Any], zero: Any) -> Any:
            @jax.jit  # so that it is traced once for both devices
            def masked(item: list[Array], sound: Array, counted: Array) -> Any:
                return of_block(item, jnp.where(rough, sound, counted))

            def add_block(index: Array, sums: Any) -> Any:
                take = partial(
                    jax.lax.dynamic_index_in_dim,
                    index=index,
                    keepdims=False,
                    allow_negative_indices=False,
                )
                return jax.tree.map(jnp.add, sums, masked(*jax.tree.map(take, columns)))

            def add_group(index: Array, sums: Any) -> Any:
                # The last group may overlap the one before, or run past the blocks wanted.
                first = jnp.minimum(index * group, self.blocks - group)
                each = jax.vmap(masked)(
                    *jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, first, group), columns)
                )
                numbers = first + jnp.arange(group)
                new = (numbers >= index * group) & (numbers < wanted)
                return jax.tree.map(
                    lambda a, b: a + b.T.sum(-1, where=jnp.broadcast_to(new, b.T.shape)).T,
                    sums,
                    each,
                )

            def one_by_one() -> Any:
                return jax.lax.fori_loop(0, wanted, add_block, zero)

            def in_groups() -> Any:
                return jax.lax.fori_loop(0, -(-wanted // group), add_group, zero)

            return one_by_one() if group == 1 else by_device(one_by_one, in_groups)

        return total


def _as_single_index(staged: Staged, theta: Any) -> SingleIndex | None:
    def terms(theta: Vector, *data: Array) -> Array:
        return staged.remainder(*staged.opening(theta, *data[: len(staged.shared)]), *data)

    item = [jax.ShapeDtypeStruct(x.shape[1:], x.dtype) for x in staged.items]
    return single_index(terms, theta, *staged.shared, *item)


def block_count(rows: int) -> int:
    return max(1, min(THINNING, rows // _SMALLEST_BLOCK), -(-rows // LARGEST_BLOCK))


def deal(rows: Increments, blocks: int, length: int | None = None) -> Increments:
    """Row `i` goes to block `i mod blocks`; copies of the last row, masked, fill the gaps."""
    length = length or -(-len(rows.h) // blocks)
    return jax.tree.map(
        lambda column: column.reshape(length, blocks, *column.shape[1:]).swapaxes(0, 1),
        padded(rows, length * blocks),
    )
