"""Checks of the series that a model's functions read: their precision, and their use as indices."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._compiler.compiled import compiled
from .._compiler.dependence import sources
from .._compiler.devices import is_top_level
from .._compiler.edits import Edition
from .._data.path import Path
from .._data.rounding import label_of, rounded_series, warn_of_rounding
from .._numerics.arrays import namespace
from .coefficients import with_covariates

_FEWEST_ROWS = 4096  # they are padded to a power of two, so that few lengths are compiled


@jax.tree_util.register_dataclass  # far quicker to make than a module, as each eager call does
@dataclass(frozen=True)
class Reader:
    """A function of `(t, y, params)`, and of these `covariates` if there are any."""

    edition: Edition
    params: PyTree  # None if they are not known
    state: tuple[int, ...] = field(metadata={"static": True})
    function: Callable[..., Any]
    covariates: tuple[str, ...] = field(metadata={"static": True})
    at_readings: bool = field(metadata={"static": True})  # or else at the start of each step

    def __call__(self, t: Array, y: Array, x: dict[str, Array], rows: str | None = None) -> Any:
        """Its value, and the covariates' faults as indices."""
        if not self.covariates:
            return self.function(t, y, self.params), {}
        return with_covariates(functools.partial(self.function, t, y, self.params), x, rows)

    def columns(self, path: Path) -> dict[str, Array]:
        return {name: path.covariates[name] for name in self.covariates if name in path.covariates}

    def uses(self, path: Path) -> "_Uses | None":
        """None if it cannot be traced. Other checks then say why."""
        row = {name: np.empty(x.shape[1:], x.dtype) for name, x in self.columns(path).items()}
        leaves, tree = jax.tree.flatten((self, row))
        return _uses(tree, *((x.shape, x.dtype) if eqx.is_array(x) else x for x in leaves))


@jax.tree_util.register_static
class _Uses(frozenset[Any]):
    """The names of the series that enter its value, and `_INDEXES` if a covariate is an index."""


_INDEXES = "an index"


@functools.lru_cache(maxsize=256)
def _uses(tree: Any, *leaves: Any) -> _Uses | None:
    def of_row(reader: Reader, x: dict[str, Array]) -> _Uses:
        found: set[Any] = set()

        def value(t: Array, y: Array, *columns: Array) -> list[Array]:
            result, faults = reader(t, y, dict(zip(x, columns, strict=True)))
            found.update([_INDEXES] if faults else [])
            return [jnp.asarray(result, float)]

        inputs = {"t": jnp.zeros(()), "y": jnp.zeros(reader.state)}
        (labels,) = sources(value, inputs | {label_of(name): x[name] for name in x})
        return _Uses(found | labels)

    shapes = (jax.ShapeDtypeStruct(*x) if isinstance(x, tuple) else x for x in leaves)
    try:
        return eqx.filter_eval_shape(of_row, *tree.unflatten(shapes))
    except (AttributeError, LookupError, TypeError, ValueError):
        return None


def check_precision(readers: Callable[[], list[Reader]], path: Path, *, hidden: bool) -> None:
    """Warn of series that float32 has spoiled, unless only their increments are used."""
    if shares := rounded_series(path):
        uses = [reader.uses(path) for reader in readers()]
        read = {"y"} if hidden else set()
        read = read.union(*(shares if each is None else each for each in uses))
        warn_of_rounding({name: share for name, share in shares.items() if name in read})


def check_indices(readers: list[Reader], path: Path) -> None:
    """Refuse a known covariate that indexes out of range, naming the first row that does."""
    for name, bad in misindexed(readers, path) if is_top_level() else ():
        if bad.any():
            value = np.asarray(path.covariates[name])[row := int(np.argmax(bad))]
            raise ValueError(
                f"The model indexes an array by the covariate {name!r}, which is out of its range "
                f"in {bad.sum():,} of {len(bad):,} rows, first at {path.origin.locate(row)}, where "
                f"it is {value}. Number its values from 0, and give the array an entry for each."
            )


def misindexed(readers: list[Reader], path: Path) -> list[tuple[str, Any]]:
    """Each covariate that is an index, with the rows in use at which it is out of range."""
    found: list[tuple[str, Any]] = []
    for reader in readers:
        if reader.covariates and _INDEXES in (reader.uses(path) or ()):
            series = path.t, reader.columns(path), path.valid
            series = jax.device_get(series) if is_top_level() else jax.tree.map(jnp.asarray, series)
            xp, count = namespace(series), len(path.t)
            steps = xp.pad(xp.ones(count - 1, bool) if series[2] is None else series[2], 1)
            used = steps[1:] | (steps[:-1] & reader.at_readings)
            rows = xp.where(used, xp.arange(count), xp.argmax(used))
            if xp is np:
                rows = np.resize(rows, max(_FEWEST_ROWS, 2 ** count.bit_length()))
            faults = _faults(reader, *jax.tree.map(lambda x, rows=rows: x[rows], series[:2]))
            found += [(name, xp.asarray(bad)[:count] & used) for name, bad in faults.items()]
    return found


@compiled
def _faults(reader: Reader, times: Array, columns: dict[str, Array]) -> dict[str, Array]:
    def of_row(t: Array, x: dict[str, Array]) -> dict[str, Array]:
        return reader(t, jnp.ones(reader.state), x, "rows")[1]

    return jax.vmap(of_row, axis_name="rows")(times, columns)
