"""The result of `select`."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from ..._inference.result import Fit


class Selection(Fit):
    """What `select` returns: a `Fit` in which the entries that were dropped are exactly zero.

    After an eager call they count as fixed. Under `jit` or `vmap` they have variance 0.

    Attributes:
        support: Whether each entry of `.theta` was kept.
        candidates: Whether it could have been dropped.
        statistics: The evidence for each candidate, as χ² with one degree of freedom. It is Wald's
            statistic for one that was kept, and the score statistic for putting back any other.
        threshold: What a statistic must pass.
        error_rate: The chance that was allowed of keeping any entry that is really zero.
        equation: The chosen model as text. None under `jit`, or if its program has no formula.
        terms: What each entry of `.theta` multiplies in the drift, where that is known.

    Example:
        >>> path = js.Path(np.arange(9), [0.0, 1.0, 0.0, 1.0, 0.0, 1.0, 0.0, 1.0, 0.0])
        >>> fit = js.select(js.models.brownian(), path)
        >>> fit.dropped, fit.equation
        (('mu',), 'dy = 1 dW')
    """

    support: Bool[Array, " p"]
    candidates: Bool[Array, " p"]
    statistics: Float[Array, " p"]
    threshold: Float[Array, ""]
    error_rate: Float[Array, ""]
    equation: str | None = eqx.field(static=True, default=None)
    terms: tuple[str, ...] = eqx.field(static=True, default=())

    @property
    def kept(self) -> PyTree:
        """Whether each entry was kept, shaped like `.params`."""
        return self.layout.unpack(self.support)

    @property
    def dropped(self) -> tuple[str, ...]:
        """The names of the entries that were set to zero, from the nearest miss down."""
        if self.support.ndim > 1:
            raise ValueError("This is a batch, whose fits drop different entries. Use `.kept`.")
        order = np.argsort(-np.asarray(self.statistics), stable=True)
        return tuple(self.names[i] for i in order[~np.asarray(self.support)[order]])
