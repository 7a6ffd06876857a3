"""Which devices a batch runs on, and how it is shared among them."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AbstractMesh, AxisType, Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from .._compiler.devices import accelerated

_USUAL_MEMORY = 8 * 2**30  # of an accelerator that is not at hand, as in an export


def all_devices() -> Mesh:
    """One axis needs no topology, and `jax.make_mesh` refuses GPUs that lie in several slices."""
    return Mesh(np.array(jax.devices()), ("paths",), axis_types=(AxisType.Auto,))


def mesh_for(inputs: PyTree) -> Mesh | AbstractMesh | None:
    """The caller's mesh, or the input's, or else all devices; None to stay where the caller is."""
    arrays = [x for x in jax.tree.leaves(inputs) if isinstance(x, jax.Array)]
    for mesh in jax.sharding.get_abstract_mesh(), *map(_mesh_of, arrays):
        if not mesh.empty:
            # With a manual axis, the work has been shared out already.
            return None if mesh.manual_axes or mesh.size == 1 else mesh
    return None if jax.device_count() == 1 or any_committed(arrays) else all_devices()


def committed_device(x: Any) -> Any:
    """The one device that a known array is tied to, as by `device_put` or DLPack; or None."""
    known = isinstance(x, jax.Array) and not isinstance(x, jax.core.Tracer)
    tied = known and x.committed and len(x.sharding.device_set) == 1
    return next(iter(x.sharding.device_set)) if tied else None


def any_committed(values: Iterable[Any]) -> bool:
    """Whether one of them may be tied to one device, so that JAX would refuse a mesh.

    A tracer does not say where its value lies. It is taken to be tied if an array of its shape
    and type is; a wrong guess costs speed and changes no number.
    """
    traced = set()
    for x in values:
        if committed_device(x) is not None:
            return True
        if isinstance(x, jax.core.Tracer) and _mesh_of(x).empty:
            traced.add((x.shape, x.dtype))
    # Several hosts must all decide alike, and they hold different arrays.
    live = jax.live_arrays() if traced and jax.process_count() == 1 else []
    return any((x.shape, x.dtype) in traced and committed_device(x) is not None for x in live)


def can_close_over(constants: list[Any]) -> bool:
    """Whether the enclosing `shard_map` can hold a function that reads these arrays."""
    here = jax.sharding.get_abstract_mesh()
    for x in constants:
        if isinstance(x, jax.Array) and not ((mesh := _mesh_of(x)).empty or mesh.manual_axes):
            # A gradient taken from outside fails on a known array that lies on a mesh, and in JAX
            # 0.10 on a traced one. None is taken where the library itself compiles the program.
            if isinstance(x, jax.core.Tracer):
                safe = jax.__version_info__ >= (0, 12)
            else:
                safe = accelerated.value is not None
            if not safe or mesh.explicit_axes or mesh.shape_tuple != here.shape_tuple:
                return False
    return not any_committed(constants)


def uncommitted(tree: PyTree) -> tuple[PyTree, Any]:
    """The same values, free to go to any device; and a device that one was tied to, or None."""
    devices = [x for x in map(committed_device, jax.tree.leaves(tree)) if x is not None]
    if not devices or jax.device_count() == 1:
        return tree, None

    def freed(x: Any) -> Any:
        return x if committed_device(x) is None else jax.device_get(x)

    return jax.tree.map(freed, tree), devices[0]


def shared_out(
    run: Callable[[PyTree, PyTree], PyTree], mesh: Mesh | AbstractMesh, common: PyTree, rows: PyTree
) -> PyTree:
    """`run(common, rows)`, with a share of the rows on each device."""
    whole, split = NamedSharding(mesh, PartitionSpec()), PartitionSpec(mesh.axis_names)
    if mesh.explicit_axes:  # which allow no padding and no uneven slice

        def on_auto_axes(*inputs: PyTree) -> PyTree:
            return shared_out(run, jax.sharding.get_abstract_mesh(), *inputs)

        with jax.sharding.use_abstract_mesh(mesh.abstract_mesh):
            return jax.sharding.auto_axes(on_auto_axes, out_sharding=whole.spec)(common, rows)
    count = len(jax.tree.leaves(rows)[0])
    if spare := -count % mesh.size:
        rows = jax.tree.map(lambda x: x[jnp.arange(count + spare) % count], rows)
    results = jax.shard_map(
        run, mesh=mesh, in_specs=(whole.spec, split), out_specs=split, check_vma=False
    )(common, rows)
    results = jax.tree.map(lambda x: x[:count], results)
    return jax.lax.with_sharding_constraint(results, whole) if jax.process_count() > 1 else results


@functools.cache
def device_memory() -> int:
    """In bytes. Every host must run the same program, so all take the least of theirs."""
    memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", _USUAL_MEMORY)
    if jax.process_count() == 1:
        return memory
    from jax.experimental.multihost_utils import process_allgather

    with jax.core.eval_context():
        return int(process_allgather(np.float32(memory)).min())


def _mesh_of(x: jax.Array) -> AbstractMesh:
    return jax.typeof(x).sharding.mesh
