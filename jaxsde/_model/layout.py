"""The correspondence between users' parameters and one flat vector."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._numerics.checks import check_type, float_dtype, is_concrete, listing
from .sde import SDE


@dataclass(frozen=True)
class Entry:
    """One parameter: a named scalar, or an array in a pytree."""

    name: str
    shape: tuple[int, ...] = ()
    low: float = -math.inf
    high: float = math.inf
    fixed: bool = False

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True)
class Layout:
    """The parameters' names, order, shapes and box. Static, so `jit` keeps the order."""

    entries: tuple[Entry, ...]
    # For parameters that are no flat dict: their tree, and its leaves that are not parameters.
    skeleton: tuple[Any, tuple[Any, ...]] | None = None

    @classmethod
    def of(cls, model: SDE, example: PyTree = None) -> "Layout":
        """From the model's bounds, or else from an example of the parameters."""
        if model.bounds is not None:
            return cls(tuple(Entry(name, (), *box) for name, box in model.bounds.items()))
        if example is None:
            raise ValueError(
                "The model has no `bounds`, so its parameters are unknown. Give it "
                "bounds={'name': (low, high), ...}, or pass `init`."
            )
        return cls.of_example(example)

    @classmethod
    def of_example(cls, example: PyTree) -> "Layout":
        if isinstance(example, Mapping) and all(map(_is_number, example.values())):
            return cls(tuple(Entry(name, np.shape(value)) for name, value in example.items()))
        leaves, tree = jax.tree.flatten_with_path(example)
        is_parameter = _parameter_test(example)
        entries = tuple(
            Entry(jax.tree_util.keystr(where, simple=True, separator=".") or "theta", np.shape(x))
            for where, x in leaves
            if is_parameter(x)
        )
        return cls(entries, (tree, tuple(None if is_parameter(x) else x for _, x in leaves)))

    def fixing(self, names: Collection[str]) -> "Layout":
        """The layout with exactly these parameters fixed."""
        entries = tuple(replace(entry, fixed=entry.name in names) for entry in self.entries)
        return replace(self, entries=entries)

    @property
    def names(self) -> tuple[str, ...]:
        """One name for each scalar."""
        return tuple(
            indexed(entry.name, index)
            for entry in self.entries
            for index in np.ndindex(entry.shape)
        )

    def spread(self, values: Any) -> np.ndarray:
        """One value for each entry, repeated for each of its scalars."""
        return np.repeat(list(values), [entry.size for entry in self.entries])

    @property
    def free(self) -> np.ndarray:
        """The positions of the scalars that are estimated."""
        return np.flatnonzero(self.spread(not entry.fixed for entry in self.entries))

    @property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper bounds of the free scalars."""
        low = self.spread(entry.low for entry in self.entries)
        high = self.spread(entry.high for entry in self.entries)
        return low[self.free].astype(float_dtype()), high[self.free].astype(float_dtype())

    def by_name(self, argument: str, params: PyTree, *, flat: bool = False) -> dict[str, Any]:
        """Some or all of the parameters, or a `flat` dict of them, as checked arrays by name."""
        known = {entry.name: entry for entry in self.entries}
        if self.skeleton is not None and not flat:
            pairs = zip(jax.tree.leaves(params), self.skeleton[1], strict=True)
            leaves = [leaf for leaf, other in pairs if other is None]
            params = dict(zip(known, leaves, strict=True))
        check_type(argument, params, Mapping, f"a dict of {listing(known)}")
        if unknown := [name for name in params if name not in known]:
            raise ValueError(
                f"`{argument}` names {listing(unknown)}, but the parameters are {listing(known)}."
            )
        return {name: _checked(argument, known[name], value) for name, value in params.items()}

    def require(self, argument: str, values: Mapping[str, Any]) -> None:
        if missing := [e.name for e in self.entries if e.name not in values]:
            raise ValueError(f"`{argument}` lacks a value for {listing(missing)}.")

    def pack(self, values: Mapping[str, Any], *, free_only: bool = False) -> Float[Array, " p"]:
        entries = [entry for entry in self.entries if not (free_only and entry.fixed)]
        return jnp.concatenate([jnp.asarray(values[e.name], float).reshape(-1) for e in entries])

    def split(self, vector: Any, *, free_only: bool = False) -> dict[str, Any]:
        """The inverse of `pack`, along the last axis."""
        values, start = {}, 0
        for entry in self.entries:
            if not (free_only and entry.fixed):
                piece = vector[..., start : start + entry.size]
                values[entry.name] = piece.reshape(vector.shape[:-1] + entry.shape)
                start += entry.size
        return values

    def assemble(self, values: Mapping[str, Any]) -> PyTree:
        """The parameters as the model takes them."""
        if self.skeleton is None:
            return {entry.name: values[entry.name] for entry in self.entries}
        tree, others = self.skeleton
        arrays = (values[entry.name] for entry in self.entries)
        return tree.unflatten(next(arrays) if other is None else other for other in others)

    def unpack(self, vector: Any) -> PyTree:
        return self.assemble(self.split(vector))

    def embed(self, array: Array) -> Array:
        """A vector or matrix over the free scalars, padded with zeros for the fixed ones."""
        size = sum(entry.size for entry in self.entries)
        if len(self.free) == size:
            return array
        padded = jnp.zeros((size,) * array.ndim, array.dtype)
        return padded.at[np.ix_(*[self.free] * array.ndim)].set(array)


def indexed(name: Any, index: tuple[int, ...]) -> str:
    """The name of one scalar of an array, such as `w[0, 1]`."""
    return f"{name}{list(index) if index else ''}"


def as_params(model: SDE, params: PyTree) -> PyTree:
    """A complete set of parameters, checked against the model's names and made arrays."""
    if params is None and model.bounds is None:
        return None
    layout = Layout.of(model, params)
    values = layout.by_name("params", params)
    layout.require("params", values)
    return layout.assemble(values)


def _is_number(value: Any) -> bool:
    return eqx.is_array_like(value) and not isinstance(value, bool)


def _parameter_test(example: PyTree) -> Callable[[Any], bool]:
    """Python numbers count, except beside a network's arrays, where Equinox holds them static."""
    nodes = jax.tree.leaves(example, is_leaf=lambda node: isinstance(node, eqx.Module))
    modules = [node for node in nodes if isinstance(node, eqx.Module)]
    if any(map(eqx.is_inexact_array, jax.tree.leaves(modules))):
        return eqx.is_inexact_array
    return lambda leaf: eqx.is_inexact_array(leaf) or type(leaf) in (int, float)


def _checked(argument: str, entry: Entry, value: Any) -> Any:
    if not _is_number(value) or np.shape(value) != entry.shape:
        wanted = f"an array of shape {entry.shape}" if entry.shape else "one number"
        raise ValueError(f"`{argument}[{entry.name!r}]` must be {wanted}; got {value!r}.")
    if not is_concrete(value):
        return value.astype(float_dtype())
    if not np.isfinite(value := np.asarray(value, float_dtype())).all():
        raise ValueError(f"`{argument}[{entry.name!r}]` must be finite; got {value}.")
    return value
