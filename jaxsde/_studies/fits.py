"""The fits of many series, by name."""

import dataclasses
import numbers
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax

from .._compiler.trees import with_fields
from .._data.finding import Finding
from .._data.host import Attachment
from .._data.notes import with_notes
from .._data.path import Path
from .._inference.result import Fit
from .._objective.problem import Problem
from .._storage.results import storable


class Context(NamedTuple):
    """What `fit_each` knew, and a stored batch does not."""

    build: Callable[[Path], Problem]
    example: Problem | None  # of a sound series
    paths: list[Path]
    refusals: dict[int, str]
    findings: list[list[Finding]]

    def problem(self, row: int) -> Problem | None:
        if row not in self.refusals:
            return self.build(self.paths[row])
        path = with_notes(self.paths[row], [self.refusals[row]])
        return self.example and with_fields(self.example, path=path)


@storable
class Fits(Fit):
    """What `fit_each` returns: a batch of fits, which is also a dict of them by name.

    As in any batch, `.params["sigma"]` and `.status` have an entry for each series. `fits["AAPL"]`
    is the `Fit` of one, and so is `fits[0]`, unless the names are whole numbers themselves.

    Attributes:
        series: The names, in order.
        warnings: For each series, those that a fit of it alone gives, or the reason for refusal.
        notes: What was done in reading the series.

    Example:
        >>> paths = {"a": js.Path([0, 1, 2], [0.0, 3.0, 4.0]), "b": js.Path([0, 1], [0.0, 1.0])}
        >>> fits = js.fit_each(js.models.brownian(), paths)
        >>> fits.to_frame()["status"].to_dict()
        {'a': 'converged', 'b': 'bad data'}
    """

    series: tuple[Any, ...] = eqx.field(static=True)
    warnings: tuple[tuple[str, ...], ...] = eqx.field(static=True)
    notes: tuple[str, ...] = eqx.field(static=True)
    _context: Attachment[Context]

    def __len__(self) -> int:
        return len(self.series)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.series)

    def __getitem__(self, key: Hashable) -> Fit:
        if isinstance(key, numbers.Integral) and not any(type(x) is int for x in self.series):
            if not -len(self) <= int(key) < len(self):
                raise IndexError(f"There are {len(self):,} fits; got the number {key}.")
            return self._at(int(key))
        if key not in self.series:
            some = ", ".join(map(repr, self.series[:5])) + (", ..." if len(self) > 5 else "")
            raise KeyError(f"No series is called {key!r}. The names are {some}.")
        return self._at(self.series.index(key))

    def keys(self) -> tuple[Any, ...]:
        """The names of the series."""
        return self.series

    def values(self) -> Iterator[Fit]:
        """The fit of each series."""
        return map(self._at, range(len(self)))

    def items(self) -> Iterator[tuple[Any, Fit]]:
        """Each name with its fit."""
        return zip(self.series, self.values(), strict=True)

    def _at(self, index: int) -> Fit:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(Fit)}
        one = jax.tree.map(lambda leaf: leaf[index, ...], Fit(**fields))
        context = self._context.value
        return with_fields(one, _problem=Attachment(context.problem(index) if context else None))
