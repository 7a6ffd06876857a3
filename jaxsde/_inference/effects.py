"""Each series' own values."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from .._compiler.checks import listing
from .._data.host import Attachment, Presentable
from .._data.path import Origin


class Effects(Presentable):
    """What `fit.effects()` returns: a table with a row for each series. `.plot()` draws it.

    A value is the mean, given the series' data, with the population's parameters taken as known. So
    a short series is drawn towards the others. `effects["mean"]` and `effects["mean_sd"]` are
    columns of `.to_frame()`.

    Attributes:
        names: Of the parameters that differ among series.
        values: A row for each series, and a column for each of `names`.
        sd: The standard deviation of each, given the series' data.

    Example:
        >>> paths = {k: js.Path([0, 1, 2], [0.0, k + 1, 2 * k]) for k in (0, 3, 6)}
        >>> effects = js.fit(js.models.brownian().with_random("mu"), paths).effects()
        >>> effects.series, effects.to_frame()["mu"].round(2).tolist()
        ((0, 3, 6), [0.5, 3.0, 5.5])
    """

    values: Float[Array, "series k"]
    sd: Float[Array, "series k"]
    names: tuple[str, ...] = eqx.field(static=True)
    _spreads: tuple[str, ...] = eqx.field(static=True)  # the parameters that are their s.d.
    _origin: Attachment[Origin]

    @property
    def series(self) -> tuple[Any, ...]:
        """Their names; or their numbers, if they came in a list or through `jit`."""
        return (self._origin.value or Origin()).series or tuple(range(len(self)))

    @property
    def columns(self) -> dict[str, Array]:
        """Each parameter's values under its name, and their s.d. under that with `_sd`."""
        return {
            name + ending: table[..., position]
            for position, name in enumerate(self.names)
            for ending, table in (("", self.values), ("_sd", self.sd))
        }

    def __len__(self) -> int:
        return np.shape(self.values)[-2]

    def __getitem__(self, name: str) -> Array:
        if name not in (columns := self.columns):
            raise KeyError(f"The table has the columns {listing(columns)}; got {name!r}.")
        return columns[name]
