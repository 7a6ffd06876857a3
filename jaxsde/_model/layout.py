"""The correspondence between users' parameters and one flat vector."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._compiler.checks import check_type, float_dtype, is_concrete, listing
from .._compiler.trees import PrivateModule, with_fields
from .._numerics.arrays import namespace
from .boxes import Entry, frozen, locate
from .sde import SDE


class Layout(PrivateModule):
    """The parameters' names, order, shapes and box. These are static, so `jit` keeps the order."""

    entries: tuple[Entry, ...] = eqx.field(static=True)
    # For parameters that are no flat dict: their tree, and what each leaf is. None marks a
    # parameter, `...` one of the `constants`, and anything else stands for itself.
    skeleton: tuple[Any, tuple[Any, ...]] | None = eqx.field(static=True, default=None)
    constants: tuple[Array, ...] = ()  # the tree's arrays that are not estimated, such as integers

    @classmethod
    def of(cls, model: SDE, example: PyTree = None) -> "Layout":
        """From the model's bounds, or else from an example of the parameters."""
        if model.entries is not None:
            return cls(model.entries)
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
        marks = tuple(None if is_parameter(x) else ... if eqx.is_array(x) else x for _, x in leaves)
        constants: Any = tuple(
            x.copy() if isinstance(x, np.ndarray) else x
            for _, x in leaves
            if eqx.is_array(x) and not is_parameter(x)
        )
        return cls(entries, (tree, marks), constants)

    def fixing(self, names: Collection[str]) -> "Layout":
        """The layout with these parameters, or these scalars of them, fixed as well."""
        return self.holding(self._named("fixed", names))

    def holding(self, scalars: np.ndarray) -> "Layout":
        """The same, given whether each scalar is to be fixed."""
        more = self.split(scalars)
        entries = tuple(replace(e, fixed=frozen(e.held | more[e.name])) for e in self.entries)
        return with_fields(self, entries=entries)

    def chosen(self, argument: str, names: str | Collection[str]) -> np.ndarray:
        """Whether each free scalar is among those named. Each name must cover some."""
        names = [names] if isinstance(names, str) else names
        check_type(argument, names, Collection, "the name of a parameter, or a list of names")
        if not len(names):
            raise ValueError(f"`{argument}` names no parameter.")
        for name in names:
            entry, index = self.locate(argument, name)
            if entry.held[index].all():
                raise ValueError(f"`{argument}` names {name!r}, which is fixed.")
        return self._named(argument, names)[self.free]

    def _named(self, argument: str, names: Collection[str]) -> np.ndarray:
        marks = {entry.name: np.zeros(entry.shape, bool) for entry in self.entries}
        for name in names:
            entry, index = self.locate(argument, name)
            marks[entry.name][index] = True
        return np.concatenate([np.zeros(0, bool), *map(np.ravel, marks.values())])

    @property
    def names(self) -> tuple[str, ...]:
        """One name for each scalar."""
        return tuple(name for entry in self.entries for name in entry.names)

    @property
    def estimated(self) -> list[Entry]:
        """The entries that have a free scalar."""
        return [entry for entry in self.entries if entry.fixed is not True]

    def spread(self, values: Any) -> np.ndarray:
        """One value for each entry, repeated for each of its scalars."""
        return np.repeat(list(values), [entry.size for entry in self.entries])

    @property
    def free(self) -> np.ndarray:
        """The positions of the scalars that are estimated."""
        return np.flatnonzero(~np.concatenate([entry.held.ravel() for entry in self.entries]))

    @property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper bounds of the free scalars."""
        sides = np.concatenate([np.reshape(entry.box, (2, -1)) for entry in self.entries], 1)
        low, high = sides[:, self.free].astype(float_dtype())
        return low, high

    def locate(self, argument: str, name: str) -> tuple[Entry, Any]:
        """The entry that a name such as `A` or `A[0, 1]` means, and the index into it."""
        if (found := locate(self.entries, name)) is None:
            known = (
                f"{e.name!r} of shape {e.shape}" if e.shape else repr(e.name) for e in self.entries
            )
            raise ValueError(
                f"`{argument}` names {name!r}, but the parameters are {', '.join(known)}."
            )
        return found

    def by_name(self, argument: str, params: PyTree, *, flat: bool = False) -> dict[str, Any]:
        """Some or all of the parameters, or a `flat` dict of them, as checked arrays by name."""
        names = [entry.name for entry in self.entries]
        if self.skeleton is not None and not flat:
            pairs = zip(jax.tree.leaves(params), self.skeleton[1], strict=True)
            params = dict(zip(names, [leaf for leaf, mark in pairs if mark is None], strict=True))
        check_type(argument, params, Mapping, f"a dict of {listing(names)}")
        places = {name: self.locate(argument, name) for name in params}
        return {
            name: _checked(argument, name, entry.held[index].shape, params[name])
            for name, (entry, index) in places.items()
        }

    def merged(self, base: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
        """Whole parameters, with `values` laid over `base`. Scalars that neither gives are 0."""
        whole = dict(base)
        places = [(*self.locate("params", name), value) for name, value in values.items()]
        for entry, index, value in sorted(places, key=lambda place: place[1] is not ...):
            if index is not ...:
                chosen = np.zeros(entry.shape, bool)
                chosen[index] = True
                rest = whole.get(entry.name, 0.0)
                value = (np if is_concrete(value, rest) else jnp).where(chosen, value, rest)
            whole[entry.name] = value
        return whole

    def require(self, argument: str, values: Mapping[str, Any]) -> None:
        if missing := [entry.name for entry in self.estimated if entry.name not in values]:
            raise ValueError(f"`{argument}` lacks a value for {listing(missing)}.")

    def pack(self, values: Mapping[str, Any], *, free_only: bool = False) -> Float[Array, " p"]:
        xp = namespace(dict(values))

        def flat(entry: Entry) -> Array:
            scalars = xp.asarray(values[entry.name], float).reshape(-1)
            return scalars[~entry.held.ravel()] if free_only and entry.fixed else scalars

        return xp.concatenate([flat(e) for e in (self.estimated if free_only else self.entries)])

    def split(self, vector: Any) -> dict[str, Any]:
        """The inverse of `pack`, along the last axis."""
        values, start = {}, 0
        for entry in self.entries:
            piece = vector[..., start : start + entry.size]
            values[entry.name] = piece.reshape(vector.shape[:-1] + entry.shape)
            start += entry.size
        return values

    def fill(self, theta: Any, fixed: Mapping[str, Any]) -> dict[str, Any]:
        """Whole parameters, from the vector of free scalars and the arrays that hold the rest."""
        values, start = dict(fixed), 0
        for entry in self.estimated:
            free = ~entry.held
            piece, start = theta[start : start + free.sum()], start + free.sum()
            if entry.fixed:
                places = np.maximum(free.cumsum() - 1, 0).reshape(entry.shape)
                piece = namespace(theta, dict(fixed)).where(free, piece[places], fixed[entry.name])
            values[entry.name] = piece.reshape(entry.shape)
        return values

    def assemble(self, values: Mapping[str, Any]) -> PyTree:
        """The parameters as the model takes them."""
        if self.skeleton is None:
            return {entry.name: values[entry.name] for entry in self.entries}
        tree, marks = self.skeleton
        arrays, constants = (values[entry.name] for entry in self.entries), iter(self.constants)
        return tree.unflatten(
            next(arrays) if mark is None else next(constants) if mark is ... else mark
            for mark in marks
        )

    def unpack(self, vector: Any) -> PyTree:
        return self.assemble(self.split(vector))

    def embed(self, array: Array) -> Array:
        """A vector or matrix over the free scalars, padded with zeros for the fixed ones."""
        size = sum(entry.size for entry in self.entries)
        if len(self.free) == size:
            return array
        places = np.full(size, len(self.free))
        places[self.free] = np.arange(len(self.free))
        return namespace(array).pad(array, (0, 1))[np.ix_(*[places] * array.ndim)]


def as_params(model: SDE, params: PyTree) -> PyTree:
    """A complete set of parameters, checked against the model's names and made arrays."""
    if params is None and model.entries is None:
        return None
    layout = Layout.of(model, params)
    values = layout.by_name("params", params)
    layout.require("params", values)
    return layout.assemble(layout.merged({}, values))


def _is_number(value: Any) -> bool:
    return eqx.is_array_like(value) and not isinstance(value, bool)


def _parameter_test(example: PyTree) -> Callable[[Any], bool]:
    """Python numbers count, except beside a network's arrays, where Equinox holds them static."""
    nodes = jax.tree.leaves(example, is_leaf=lambda node: isinstance(node, eqx.Module))
    modules = [node for node in nodes if isinstance(node, eqx.Module)]
    if any(map(eqx.is_inexact_array, jax.tree.leaves(modules))):
        return eqx.is_inexact_array
    return lambda leaf: eqx.is_inexact_array(leaf) or type(leaf) in (int, float)


def _checked(argument: str, name: str, shape: tuple[int, ...], value: Any) -> Any:
    array = value
    if shape and isinstance(value, list | tuple) and all(map(_is_number, jax.tree.leaves(value))):
        with suppress(ValueError, TypeError):
            array = (np if is_concrete(value) else jnp).asarray(value)
    if not _is_number(array) or np.shape(array) != shape:
        wanted = f"an array of shape {shape}" if shape else "one number"
        raise ValueError(f"`{argument}[{name!r}]` must be {wanted}; got {value!r}.")
    if not is_concrete(array):
        return array.astype(float_dtype())
    if np.ma.is_masked(array) or not np.isfinite(array := np.array(array, float_dtype())).all():
        raise ValueError(f"`{argument}[{name!r}]` must be finite; got {array}.")
    return array
