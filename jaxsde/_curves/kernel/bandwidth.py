"""The choice of a bandwidth from cross-validated prediction errors."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Array, Float, Int

from ..._compiler.checks import check_between, check_choice, check_count
from ..._compiler.hosted import offloaded, stop_gradient
from ..._numerics.arrays import namespace
from ..blocks import Slopes
from ..cleaning import as_floats, ratio
from ..states import Extent, spread

# As fractions of the data's range.
CANDIDATES = {
    "cv": tuple(np.geomspace(1 / 64, 1, 31).tolist()),
    "cv-paper": tuple(k / 30 for k in range(1, 31)),
}
RELAXATION_TIMES = 3  # after which an autocorrelation is down to 5%
LEAST_GAP = 2  # neighbouring slopes share a block


def check_bandwidth(bandwidth: Any, gap: Any, grid: Any) -> tuple[Any, Any]:
    """The rule's name and `H`, which is −1 to follow the data; or the bandwidth and None."""
    if isinstance(bandwidth, str):
        check_choice("bandwidth", bandwidth, CANDIDATES)
        return bandwidth, np.int32(-1 if gap is None else check_count("gap", gap, 0))
    check_between("bandwidth", bandwidth, 0)
    if gap is not None:
        raise ValueError("`gap` belongs to cross-validation, but `bandwidth` is given.")
    if np.ndim(bandwidth) and (grid is None or np.shape(bandwidth) != grid.shape):
        raise ValueError(
            "`bandwidth` must be one number, or one for each point of `grid`; got shape "
            f"{np.shape(bandwidth)}."
        )
    return as_floats(bandwidth), None


def automatic_gap(slopes: Slopes, extent: Extent, variance: Array, quantity: str) -> Int[Array, ""]:
    """Three relaxation times `2 var(X)/σ²` in blocks, but at most a sixth of the data.

    Squared moves depend on each other far less than states do, so for the diffusion the square
    root of their number is gap enough, and a state that was visited once keeps its neighbours.
    """
    xp = namespace(slopes)
    count = slopes.valid.sum()
    per_block = variance * slopes.mean_span
    relaxation = ratio(2 * (spread(slopes, extent) * extent.width) ** 2, per_block)
    gap = xp.minimum(xp.ceil(RELAXATION_TIMES * relaxation), count // 6)
    if quantity == "diffusion":
        gap = xp.minimum(gap, xp.sqrt(count))
    return xp.maximum(gap, LEAST_GAP).astype(xp.int32)


def cross_validate(
    slopes: Slopes, extent: Extent, gap: Array, rule: str, inflation: Array, errors_of: Callable
) -> Float[Array, ""]:
    """The bandwidth that `rule` picks among its candidates.

    "cv-paper" takes the largest interior local minimum of the prediction error, or else the better
    end. That error is noisy, and too small a bandwidth costs more than too large a one, so "cv"
    takes the largest candidate whose predictive log-likelihood is within one unit of the best.
    """
    xp = namespace(slopes)
    scaled, frozen = stop_gradient((slopes.rescaled()[0], extent))
    errors = offloaded(errors_of)(scaled, frozen, gap, CANDIDATES[rule])
    if rule == "cv-paper":
        dips = xp.pad((errors[1:-1] < errors[:-2]) & (errors[1:-1] <= errors[2:]), 1)
        acceptable = xp.where(dips.any(), dips, errors == errors.min())
    else:
        residual = scaled.rise - scaled.average * scaled.span
        dispersion = inflation * ratio(residual @ residual, scaled.span.sum())
        acceptable = errors <= errors.min() + 2 * dispersion
    return extent.width * xp.where(acceptable, xp.asarray(CANDIDATES[rule]), 0).max()
