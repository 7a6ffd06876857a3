"""The kernel average of slopes, exactly, with its standard error."""

from typing import Any, NamedTuple

from jaxtyping import Array, Bool, Float

from ..._compiler.hosted import offloaded
from ..._compiler.loops import at_once
from ..._numerics.arrays import namespace
from ..blocks import Slopes
from ..chunks import chunked_sum
from ..cleaning import ratio, root
from ..states import Extent
from .shapes import SHAPES, weights_at

LEAST_WEIGHT = 2.0  # in observations at the point itself
UNDERSMOOTHING = 3


class Smooth(NamedTuple):
    mean: Float[Array, " g"]
    stderr: Float[Array, " g"]  # as if the terms were independent
    enough: Bool[Array, " g"]


def smooth(slopes: Slopes, extent: Extent, grid: Array, bandwidth: Array, shape: str) -> Smooth:
    """`Σ K rise / Σ K span` at each grid point, with `K` taken at `(state − x)/bandwidth`.

    The variance is `Σ K² (rise − mean span)² / (Σ K span)²`, the sample form of
    `σ²(x) ∫K² / (f(x) T h)`, corrected for the degree of freedom that the mean takes.
    """
    xp = namespace(slopes)
    scaled, unit = slopes.rescaled()
    precision = xp.broadcast_to(ratio(1.0, bandwidth), grid.shape)

    # Centring keeps the expanded square below from cancelling.
    centred = scaled.rise - scaled.average * scaled.span
    (rise, span, count), (rise2, cross, span2) = _weighted_sums(
        shape, extent, grid, precision, scaled.state, centred, scaled.span
    )
    enough = count >= LEAST_WEIGHT
    span = xp.where(enough, span, 1)
    mean = rise / span
    variance = ratio(rise2 - 2 * mean * cross + mean**2 * span2, span**2 - span2)
    return Smooth(unit * (mean + scaled.average), unit * root(variance), enough)


@offloaded
def _weighted_sums(shape: str, extent: Extent, grid: Array, precision: Array, *terms: Array) -> Any:
    xp = namespace(terms)

    def sums(state: Array, rise: Array, span: Array) -> tuple[Array, Array]:
        distance = extent.distance(state[:, None] - grid[None, :]) * precision[None, :]
        weights = weights_at(distance, shape)
        linear = xp.stack([rise, span, span > 0])
        quadratic = xp.stack([rise * rise, rise * span, span * span])
        return linear @ weights, quadratic @ weights**2

    return chunked_sum(sums, *terms)


def smooth_with_band(
    slopes: Slopes,
    extent: Extent,
    grid: Array,
    bandwidth: Array,
    inflation: Array,
    z: Array,
    shape: str,
    *,
    widen: bool,
) -> tuple[Smooth, Array, Array]:
    """The estimate, with the variance of dependent terms, and the edges of its band.

    A bandwidth that minimises the error leaves a bias as large as the standard error. With
    `widen`, the band also holds the interval of an undersmoothed estimate, whose bias is small.
    """
    xp = namespace(slopes)
    factors = xp.array([1, 1 / UNDERSMOOTHING] if widen else [1.0])
    fits = at_once(lambda factor: smooth(slopes, extent, grid, factor * bandwidth, shape), factors)
    widths = factors[:, None] * xp.atleast_1d(bandwidth)[None] * SHAPES[shape].variance ** 0.5
    stderr = fits.stderr * xp.sqrt(slopes.local(inflation, widths))
    # Where the narrow kernel finds too few data, its interval is scaled from the wide one.
    centre = xp.where(fits.enough, fits.mean, fits.mean[:1])
    reach = z * xp.where(fits.enough, stderr, stderr[:1] / xp.sqrt(factors)[:, None])
    fit = Smooth(fits.mean[0], stderr[0], fits.enough[0])
    return fit, (centre - reach).min(0), (centre + reach).max(0)
