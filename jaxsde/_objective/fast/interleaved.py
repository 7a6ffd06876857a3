"""A sum over blocks of rows that fit in the cache, with what does not vary computed once."""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ..._compiler.devices import by_device
from ..._compiler.staging import Staged, stage
from ..._data.increments import Increments
from ..._data.pieces import padded
from ..._numerics.arrays import namespace
from ..._numerics.special import QUICK_WAVES
from ..interface import Derivatives, Objective, Vector, stride_for, strides_of
from ..plain import Terms
from .log_factors import with_log_factors
from .passes import Summer, full_pass, gradient_pass, single_index_pass
from .single_index import SingleIndex, single_index

_LARGEST_BLOCK = 4096
_ONE_SWEEP = 32_768  # values alone of this many rows fit in the cache
_SECANTS_FROM = 30_000  # rows times the square of the number of parameters
_MOST_SECANTS = 32  # parameters; with more, thinned data guess the curvature too poorly
# An accelerator launches its kernels anew for each group of blocks that it takes at once.
_GROUPS, _LARGEST_GROUP = 4, 2**22


class InterleavedObjective(Objective):
    """The rows are reordered so that those of any stride come first, and then cut into blocks.

    So the same compiled code makes rough passes and whole ones, in memory that does not grow with
    the path.
    """

    count: Any
    stride: Any
    terms: Staged
    counted: Bool[Array, "blocks m"]
    strides: Array  # for each term, the longest stride that takes it; 0 if none does
    extent: Any  # the number of rows before any padding
    single_index: SingleIndex | None = eqx.field(static=True)
    secant_size: int = eqx.field(static=True)  # the parameters; 0 if secants cannot gain

    @classmethod
    def build(
        cls,
        terms: Terms,
        blocks: Increments,
        strides: Any,
        stride: Any,
        extent: Any,
        local: bool,
        loop_free: bool,
    ) -> "InterleavedObjective":
        size = len(terms.layout.free)
        theta = jax.ShapeDtypeStruct((size,), blocks.h.dtype)
        function = with_log_factors(terms.__call__) if loop_free else terms.__call__
        staged = stage(function, theta, blocks, QUICK_WAVES)
        counted = jax.vmap(terms.counted)(blocks)
        strides = jnp.where(jax.vmap(partial(terms.counted, rough=True))(blocks), strides, 0)
        index = _as_single_index(staged, theta) if loop_free and size > 1 else None
        secant_size = size if local and index is None and 1 < size <= _MOST_SECANTS else 0
        return cls(counted.sum(), stride, staged, counted, strides, extent, index, secant_size)

    @property
    def gains_by_secants(self) -> Any:
        return pays_for_secants(self, self.counted.size) and pays_for_secants(self, self.extent)

    def derivatives(self, theta: Vector, stride: ArrayLike = 0, blocks: Any = None) -> Derivatives:
        total = self._summer(stride, blocks)
        if self.single_index is None:
            return full_pass(self.terms, theta, total)
        return single_index_pass(self.single_index, self.terms.shared, theta, total)

    def value_and_gradient(
        self, theta: Vector, blocks: Any = None
    ) -> tuple[Float[Array, ""], Vector]:
        return gradient_pass(self.terms, theta, self._summer(0, blocks))

    def values(
        self, thetas: Float[Array, "k p"], stride: ArrayLike = 0, blocks: Any = None
    ) -> Float[Array, " k"]:
        begun = jax.vmap(self.terms.begin)(thetas)

        def of_block(item: list[Array], keep: Array) -> Array:
            return jax.vmap(lambda x: jnp.where(keep, self.terms.finish(x, item), 0).sum())(begun)

        if isinstance(stride, int) and not stride and self.counted.size <= _ONE_SWEEP:
            return jax.vmap(of_block)(self.terms.items, self.counted).sum(0)
        return self._summer(stride, blocks)(of_block, jnp.zeros(len(thetas)))

    def _summer(self, stride: Any, blocks: Any) -> Summer:
        """A CPU takes the blocks one by one, in its cache; an accelerator, in a few groups."""
        columns, (depth, length) = (
            (self.terms.items, self.strides, self.counted),
            self.counted.shape,
        )
        wanted = blocks
        if blocks is None:
            wanted = depth if depth == 1 else depth // namespace(stride).maximum(stride, 1)
            wanted = wanted if isinstance(wanted, jax.Array) else int(wanted)
        group = min(-(-depth // _GROUPS), max(1, _LARGEST_GROUP // length))

        def total(of_block: Callable[..., Any], zero: Any) -> Any:
            @jax.jit  # so that it is traced once for both devices
            def masked(item: list[Array], strides: Array, counted: Array) -> Any:
                return of_block(item, jnp.where(stride, strides >= stride, counted))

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
                first = jnp.minimum(index * group, depth - group)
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


def pays_for_secants(objective: InterleavedObjective, rows: Any) -> Any:
    return objective.secant_size > 0 and rows >= _SECANTS_FROM / objective.secant_size**2


def interleave(rows: Increments, stride: int, length: int) -> tuple[Increments, np.ndarray]:
    """The rows in `stride` runs of `length`, and the longest stride that takes each.

    A run holds the rows with one remainder on division by `stride`. The runs are ordered so that
    the rows of any shorter stride come first. Masked copies of the last row fill the gaps.
    """
    order = np.argsort(-strides_of(stride), stable=True)

    def reordered(column: Any) -> Any:
        runs = column.reshape(length, stride, *column.shape[1:]).swapaxes(0, 1)
        return runs[order].reshape(column.shape)

    strides = np.repeat(strides_of(stride)[order], length)
    return jax.tree.map(reordered, padded(rows, length * stride)), strides


def interleave_to_fit(rows: Increments, local: bool) -> tuple[Increments, Any]:
    """In blocks, as many as the longest stride or a multiple of it; or in one, if not `local`."""
    if not local:
        return jax.tree.map(lambda column: column[None], rows), np.int8(1)
    stride = int(stride_for(len(rows.h)))
    depth = -(-len(rows.h) // (stride * _LARGEST_BLOCK))
    length = -(-len(rows.h) // (stride * depth))
    flat = interleave(rows, stride, depth * length)
    return jax.tree.map(lambda x: x.reshape(-1, length, *x.shape[1:]), flat)
