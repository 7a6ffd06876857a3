"""`vmap` in chunks, across all devices."""

import functools
import math
import re
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn
from jax.sharding import AbstractMesh, Mesh
from jaxtyping import Array, PyTree

from .._compiler.checks import X64_LINE, check_count, float_dtype, is_concrete
from .._compiler.devices import (
    FILTER_STEP,
    by_device,
    knowing_the_device,
    paths_at_once,
)
from .._compiler.edits import Edition, ignoring_own_writes
from .._setup import fuses_loops
from .placement import can_close_over, device_memory, mesh_for, shared_out, uncommitted
from .program import Program, steps

MAX_PATHS = 10**8

# A CPU is quickest when a chunk's arrays stay in the cache; an accelerator, when it is full.
_CPU_ELEMENTS = 128_000
_CPU_MOST_PATHS = 64
# A filter's loop of many tiny steps costs little more for many paths than for one, unless XLA
# fuses it. It is then quickest for one path, which stays in the registers.
_SEQUENTIAL_ROOM, _LONG_LOOP = 16, 200
_ACCELERATOR_BYTES_PER_ELEMENT = 400


def batched(fn: Callable[..., PyTree], *, chunk: int | None = None) -> Callable[..., PyTree]:
    """Like `jax.vmap(fn)`, but jitted, in chunks that fit the cache and memory, on all devices.

    Every array among the arguments is mapped over its first axis. Results agree, to rounding,
    whatever the chunk size and the number of devices or processes. A CPU counts as one device
    unless `js.setup()` comes before any other use of JAX. Under a mesh of the caller's, or for
    input that is sharded, the devices are those of that mesh. It nests, and works under `jit`,
    `grad` and `vmap`.

    Args:
        chunk: The paths that a device takes at once; by default, chosen for the device from the
            size of the arrays that `fn` makes. With `rbg` keys it is always 1, since `vmap` would
            change their draws.

    Example:
        >>> js.batched(lambda x: x**2)(jnp.arange(3.0)).tolist()
        [0.0, 1.0, 4.0]
    """
    if chunk is not None:
        chunk = check_count("chunk", chunk, most=MAX_PATHS)

    @functools.wraps(fn)
    @knowing_the_device
    def mapped(*args: Any, **kwargs: Any) -> PyTree:
        if float_dtype() != np.float64:
            jax.tree.map(_check_cast, (args, kwargs))
        edition = Edition().follow(fn, args, kwargs)
        (function, arguments), home = uncommitted((fn, (args, kwargs)))
        device_memory()  # the hosts agree on it now, since they cannot inside a `shard_map`
        mesh = mesh_for((function, arguments))
        results = _map(function, arguments, chunk, mesh, edition)
        # Like those of `vmap`, the results lie with their input, so that the two can be combined.
        back = home is not None and not isinstance(mesh, AbstractMesh) and is_concrete(results)
        return jax.device_put(jax.device_get(results), home) if back else results

    return mapped


def _check_cast(series: Any) -> None:
    """JAX casts an argument before a `Path` can form its increments."""
    if not (isinstance(series, np.ndarray) and series.dtype == np.float64 and series.ndim > 1):
        return
    moves = np.abs(np.diff(sample := series[:16], axis=1))
    if (counted := np.isfinite(moves) & (moves > 0)).any():
        rounding = np.finfo(np.float32).eps * np.abs(sample[:, 1:][counted]).mean()
        if rounding > 0.05 * moves[counted].mean():
            raise ValueError(
                "In float32, an argument's increments would be lost in its level. Subtract the "
                f"level, or add at the top: {X64_LINE}"
            )


def chunk_size(largest: int, accelerator: bool, sequential: bool = False) -> int:
    """The paths to take at once, given the elements in the largest array that one path makes."""
    if sequential and not accelerator and fuses_loops():
        return 1
    if not accelerator:
        room = _CPU_ELEMENTS * (_SEQUENTIAL_ROOM if sequential else 1)
        return max(1, min(_CPU_MOST_PATHS, room // largest))
    return max(1, device_memory() // (_ACCELERATOR_BYTES_PER_ELEMENT * largest))


def chunk_for(jaxpr: Any, accelerator: bool) -> int:
    """The paths to take at once, given the program of one."""
    operations = list(steps(jaxpr))
    largest = max([1, *(getattr(x.aval, "size", 1) for op in operations for x in op.outvars)])
    return chunk_size(largest, accelerator, any(map(_is_long_and_fine, operations)))


@eqx.filter_jit
def _map(
    fn: Callable[..., PyTree],
    arguments: Any,
    chunk: int | None,
    mesh: Mesh | AbstractMesh | None,
    _: Edition,
) -> PyTree:
    arrays, others = eqx.partition(arguments, eqx.is_array)
    lengths = {leaf.shape[:1] for leaf in jax.tree.leaves(arrays)}
    if len(lengths) != 1 or lengths & {(), (0,)}:
        shapes = [leaf.shape for leaf in jax.tree.leaves(arrays)]
        raise ValueError(
            f"The arrays given to a batched function must share their first axis; got {shapes}. "
            "Close over whatever is the same for every path."
        )
    common, code = eqx.partition(fn, eqx.is_array)
    paths = paths_at_once.value * min(*lengths.pop(), chunk or MAX_PATHS)

    @eqx.filter_jit
    def of_path(common: PyTree, row: PyTree) -> PyTree:
        args, kwargs = eqx.combine(row, others)
        with ignoring_own_writes(), paths_at_once(paths):
            return eqx.combine(common, code)(*args, **kwargs)

    def run(common: PyTree, rows: PyTree, shared: bool = True) -> PyTree:
        one = functools.partial(of_path, common)
        program = jax.make_jaxpr(one)(jax.tree.map(lambda x: x[0], rows))
        if shared and not can_close_over(Program(program).constants):
            raise ValueError("The function closes over an array that cannot go on the mesh.")
        return _in_chunks(one, program, rows, chunk)

    if mesh is not None:
        try:
            return shared_out(run, mesh, common, arrays)
        except (ValueError, NotImplementedError) as error:
            # JAX may refuse such an array first, while it traces the function.
            if not re.search("mesh|shard_map", str(error)):
                raise
    return run(common, arrays, shared=False)


def _in_chunks(
    one: Callable[[PyTree], PyTree], program: Any, arrays: PyTree, chunk: int | None
) -> PyTree:
    count = len(jax.tree.leaves(arrays)[0])
    if any(map(_draws_for_the_whole_batch, steps(program))):
        chunk = 1
    if chunk is not None:
        return _by_chunks_of(chunk, one, arrays)
    few, many = (min(count, chunk_for(program, accelerator)) for accelerator in (False, True))
    cpu, accelerator = (functools.partial(_by_chunks_of, x, one, arrays) for x in (few, many))
    return cpu() if few == many else by_device(cpu, accelerator)


def _by_chunks_of(chunk: int, one: Callable[[PyTree], PyTree], arrays: PyTree) -> PyTree:
    count = len(jax.tree.leaves(arrays)[0])
    if chunk == 1:
        return jax.lax.map(one, arrays)
    chunks = math.ceil(count / chunk)
    size = math.ceil(count / chunks)

    def of_chunk(index: Array) -> PyTree:
        # The last slice overlaps the one before, so that one compiled body serves them all.
        take = functools.partial(
            jax.lax.dynamic_slice_in_dim, start_index=index * size, slice_size=size
        )
        return jax.vmap(one)(jax.tree.map(take, arrays))

    def joined(x: Array) -> Array:
        flat, last = x.reshape(chunks * size, *x.shape[2:]), (chunks - 1) * size
        if len(flat) == count:
            return flat
        return jnp.concatenate([flat[:last], flat[last + len(flat) - count :]])

    return jax.tree.map(joined, jax.lax.map(of_chunk, jnp.arange(chunks)))


def _is_long_and_fine(step: JaxprEqn) -> bool:
    if step.primitive.name != "scan" or step.params["length"] < _LONG_LOOP:
        return False
    inner = list(steps(step.params["jaxpr"].jaxpr))
    sizes = (getattr(x.aval, "size", 1) for each in inner for x in each.outvars)
    is_filter = any(FILTER_STEP in str(each.source_info.name_stack) for each in inner)
    return is_filter and max(sizes) < step.params["length"]


def _draws_for_the_whole_batch(step: JaxprEqn) -> bool:
    """Under `vmap`, XLA's own generator makes every path's draws from the first path's key."""
    kinds = {str(getattr(x.aval, "dtype", "")) for x in step.invars}
    return step.primitive.name == "rng_bit_generator" or bool(kinds & {"key<rbg>", "key<urbg>"})
