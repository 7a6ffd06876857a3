"""From a series to the regression problems whose answers are the drift and the diffusion."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .._compiler.hosted import stop_gradient
from .._compiler.loops import segment_sum
from .._numerics.arrays import namespace
from .cleaning import CleanSeries, ahead, ratio, root

LEAST_INFLATION = 0.1


class Slopes(eqx.Module):
    """Terms with `E[rise | state] = f(state) span`, for the function `f` to be estimated.

    Invalid terms have zero rise and span, and the state of a valid one, so sums need no mask.
    """

    state: Float[Array, " m"]
    rise: Float[Array, " m"]
    span: Float[Array, " m"]
    valid: Bool[Array, " m"]

    @staticmethod
    def masked(state: Array, rise: Array, span: Array, valid: Array) -> "Slopes":
        xp = namespace(state)
        state = xp.where(valid, state, state[xp.argmax(valid)])
        return Slopes(state, xp.where(valid, rise, 0), xp.where(valid, span, 0), valid)

    @property
    def average(self) -> Float[Array, ""]:
        """The mean of `f` along the path."""
        return ratio(self.rise.sum(), self.span.sum())

    @property
    def mean_span(self) -> Float[Array, ""]:
        return ratio(self.span.sum(), self.valid.sum())

    def local(self, inflation: Array, width: Array) -> Array:
        """The `inflation` of a sum whose weights are a Gaussian kernel in the state.

        Noise cancels between neighbouring terms only as far as they are weighted alike.
        """
        xp = namespace(self)
        both, moves = self.valid[1:] & self.valid[:-1], xp.abs(xp.diff(self.state))
        # From the mean size, which the wraps of an angle move little.
        move = (np.pi / 2) ** 0.5 * ratio(xp.where(both, moves, 0).sum(), both.sum())
        alike = 1 / xp.sqrt(1 + ratio(move, width) ** 2 / 2)
        return xp.maximum(inflation, 1 + (inflation - 1) * alike)

    def rescaled(self) -> tuple["Slopes", Float[Array, ""]]:
        """The same terms near 1, so that their squares fit float32, and the unit of `f`."""
        rise, span = stop_gradient((namespace(self).abs(self.rise).max(), self.span.max()))
        scaled = Slopes(self.state, ratio(self.rise, rise), ratio(self.span, span), self.valid)
        return scaled, ratio(rise, span)

    def inflation(self, overlap: Array | int) -> Float[Array, ""]:
        """The variance of a sum of rises, over what independent ones would give.

        Args:
            overlap: How many neighbours on each side share data with a term: 0, 1 or 2.
        """
        xp = namespace(self)
        scaled, _ = self.rescaled()
        error = scaled.rise - scaled.average * scaled.span
        products = xp.stack([error @ ahead(error, 1), error @ ahead(error, 2)])
        shared = xp.where(xp.arange(2) < overlap, products, 0).sum()
        return xp.maximum(1 + 2 * ratio(shared, error @ error), LEAST_INFLATION)


def block_slopes(series: CleanSeries, block: int | Int[Array, ""], *, average: bool) -> Slopes:
    """Each block's mean (or first value), and the move from there to the next block's.

    Means are built from increments, so wrapped angles and large levels do no harm. A traced
    `block` gives one slot for each observation, of which the later ones are invalid.
    """
    xp = namespace(series)
    n = len(series.dy)
    steps = xp.stack([series.dy, series.dt, ~series.valid], axis=1)
    if isinstance(block, int) and block == 1:
        return Slopes.masked(series.y[:-1], series.dy, series.dt, series.valid)
    slots = xp.arange(n // block + 1 if isinstance(block, int) else n)
    which, position = xp.divmod(xp.arange(n), block)

    def by_block(terms: Array) -> Array:
        return segment_sum(terms, which, len(slots), ordered=True)

    state = series.y[xp.minimum(slots * block, n)]
    if average:
        later = ((block - 1 - position) / block).astype(steps.dtype)[:, None]
        head = by_block(later * steps)  # a block's mean, less its first value
        moves = by_block((1 - later) * steps) + xp.pad(head[1:], ((0, 1), (0, 0)))
        state, complete = state + head[:, 0], (slots + 2) * block <= n + 1
    else:
        moves, complete = by_block(steps), (slots + 1) * block <= n
    return Slopes.masked(state, moves[:, 0], moves[:, 1], complete & (moves[:, 2] == 0))


def lagged(slopes: Slopes, lag: Bool[ArrayLike, ""]) -> Slopes:
    """Pair each state with the next slope, which shares neither noise nor increments with it."""
    parts = slopes.rise, slopes.span, slopes.valid
    rise, span, valid = (namespace(slopes).where(lag, ahead(part, 1), part) for part in parts)
    return Slopes.masked(slopes.state, rise, span, valid & slopes.valid)


def squares(slopes: Slopes, robust: Bool[ArrayLike, ""], block: int | Int[Array, ""]) -> Slopes:
    """The terms whose regression is `σ²`: `D_j²`, or `D_j (D_(j−1) + D_j + D_(j+1))` if robust.

    The wider difference spans all of `D_j` and shares no block with it. So the product has mean
    `σ² span` for any block length and spacing, and noise drops out without being estimated. For
    plain increments one neighbour taken twice does as well, which serves where most lack another.
    """
    xp = namespace(slopes)
    move, before, after = slopes.rise, ahead(slopes.valid, -1), ahead(slopes.valid, 1)
    flanked, touched = slopes.valid & before & after, slopes.valid & (before | after)
    kept = xp.where((block == 1) & (2 * flanked.sum() <= touched.sum()), touched, flanked)
    beside = ahead(move, -1) + ahead(move, 1)
    wider = move + xp.where(robust, xp.where(flanked, beside, 2 * beside), 0)
    state = slopes.state + xp.where(robust, move / 2, 0)
    return Slopes.masked(state, move * wider, slopes.span, xp.where(robust, kept, slopes.valid))


def mean_variance(squared: Slopes, series: CleanSeries) -> tuple[Float[Array, ""], Bool[Array, ""]]:
    """The mean of `σ²` along the path, and whether the data can tell it from noise.

    A few terms that cancel noise may sum to less than their own error, or to less than zero. The
    error then stands in for the sum. Plain squares never do.
    """
    xp = namespace(squared)
    scaled, unit = squared.rescaled()
    error = unit * ratio(root(scaled.rise @ scaled.rise), scaled.span.sum())
    lost = (squared.average < error) & xp.any(squared.rise < 0)
    paired = xp.any(series.valid & ahead(series.valid, 1))
    return xp.where(lost, error, squared.average), paired & ~lost
