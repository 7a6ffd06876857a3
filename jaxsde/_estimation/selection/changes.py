"""The result of `change_points`."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._data.host import Attachment, Presentable
from ..._data.path import Path
from ..._inference.result import Fit


class ChangePoints(Presentable):
    """When the parameters changed, and a fit of each stretch between the changes.

    Under `jit` or `vmap` every array has `most` entries, and `fits` one more. Those after the
    first `count` are NaN, or −1 in `rows`, and their fits have the status `BAD_DATA`.

    Attributes:
        count: The number of changes.
        times: Of the observation that ends one stretch and starts the next.
        lower: The start of each time's interval; `upper` is its end.
        rows: For each change, the observations at `times`, `lower` and `upper`.
        pvalues: Of each change, tested between its neighbours. They allow for the other stretches.
        pvalue: Of the test that nothing changed on the whole path.
        fits: One for each stretch, in order.
        whole: The fit of the whole path, with no change.
        is_cut_short: Whether more than `most` changes were found.
        among: The names of the parameters that were tested.

    Example:
        >>> moves = np.where(np.arange(100) < 60, 1.0, 3.0) * (-1.0) ** np.arange(100)
        >>> path = js.Path(np.arange(101), np.r_[0, moves.cumsum()])
        >>> changes = js.change_points(js.models.brownian(), path)
        >>> changes.times.tolist(), [round(float(fit.params["sigma"]), 3) for fit in changes.fits]
        ([60.0], [1.0, 3.0])
    """

    count: Int[Array, ""]
    times: Float[Array, " k"]
    lower: Float[Array, " k"]
    upper: Float[Array, " k"]
    rows: Int[Array, "k 3"]
    pvalues: Float[Array, " k"]
    pvalue: Float[Array, ""]
    fits: tuple[Fit, ...]
    whole: Fit
    is_cut_short: Bool[Array, ""]
    error_rate: Float[Array, ""]
    level: Float[Array, ""]
    among: tuple[str, ...] = eqx.field(static=True)
    _path: Attachment[Path]

    @property
    def status(self) -> Int[Array, ""]:
        """That of the whole path's fit. If that failed, no change is looked for."""
        return self.whole.status

    @property
    def path(self) -> Path | None:
        """The data; None after `jit` or `vmap`."""
        return self._path.value

    @property
    def dates(self) -> np.ndarray | None:
        """The date of each change, if the path has dates. `.to_frame()` has their intervals too."""
        if self.path is None or (stamps := self.path.origin.stamps) is None:
            return None
        return stamps[np.asarray(self.rows)[:, 0]]
