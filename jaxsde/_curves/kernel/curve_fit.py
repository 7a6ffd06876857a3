"""The steps that the kernel estimators share, from checked arguments to a curve."""

from typing import Any

import numpy as np
from jaxtyping import Array

from ..._compiler.checks import check_choice, is_concrete
from ..._compiler.hosted import hosted, offloaded
from ..._compiler.settings import own_settings
from ..._compiler.trees import with_fields
from ..._data.host import Attachment, announce
from ..._data.path import Path
from ..._model.status import Status, first_status
from ..._numerics.arrays import namespace
from ..._numerics.special import normal_quantile
from ..blocks import block_slopes, lagged, mean_variance, squares
from ..cleaning import (
    FEWEST_SLOPES,
    as_grid,
    as_number,
    clean,
    noted_origin,
    ratio,
    require_enough,
    root,
    scalar_path,
)
from ..curve import Curve
from ..delay import allowance, drift_margin
from ..dwelling import Dwelling
from ..noise import check_block, measure_noise
from ..states import Extent, default_grid, visited
from .bandwidth import automatic_gap, check_bandwidth, cross_validate
from .crossval import prediction_errors
from .double_smoothing import double_prediction_errors, window_averages
from .shapes import SHAPES
from .smoother import smooth, smooth_with_band


@own_settings
def kernel_curve(
    path: Path,
    grid: Any,
    block: Any,
    bandwidth: Any,
    level: Any,
    period: Any,
    gap: Any,
    quantity: str,
    shape: str,
    method: str = "preaveraged",
    lag: bool = True,
    window: Any = None,
) -> Curve:
    """Check the common arguments, estimate, and turn bad data into an error if it is known."""
    check_choice("kernel", shape, tuple(SHAPES))
    path, grid, block = scalar_path(path), as_grid(grid), check_block(block)
    bandwidth, gap = check_bandwidth(bandwidth, gap, grid)
    level = as_number("level", level, 1)
    period = None if period is None else as_number("period", period)
    curve, count = _estimate(
        path, grid, block, bandwidth, level, period, gap, quantity, shape, method, lag, window
    )
    curve = with_fields(curve, _origin=Attachment(noted_origin(path, period)))
    if is_concrete(curve):
        count = count.item()
        require_enough(count, curve.block)
        if curve.gap is not None and count <= 2 * curve.gap.item() + 1:
            raise ValueError(f"`gap` of {curve.gap} on each side leaves out all {count} slopes.")
        if curve.status.item() == Status.BAD_DATA:
            raise ValueError("The series is constant, or not finite, over the blocks in use.")
        announce(curve)
    return curve


@hosted
def _estimate(
    path: Path,
    grid: Array | None,
    block: int | None,
    bandwidth: Array | str,
    level: Array,
    period: Array | None,
    gap: Array | None,
    quantity: str,
    shape: str,
    method: str,
    lag: bool,
    window: Array | None,
) -> tuple[Curve, Array]:
    xp = namespace(path)
    series = clean(path, period)
    noise = measure_noise(series, dwelling := Dwelling.of(series, period))
    average, double = method == "preaveraged", method == "bandi-phillips"
    length = block or (noise.block if average else 1)
    noisy = average & (block is not None or noise.matters)
    moves = block_slopes(series, length, average=average)
    squared = squares(moves, noisy, length)
    variance, resolved = mean_variance(squared, series)
    slopes = lagged(moves, noisy & lag) if quantity == "drift" else squared
    inflation = slopes.inflation(noisy * (1 if quantity == "drift" else 2))
    # The mean of a block of angles can stray out of the turn in which they were recorded.
    extent = Extent.of(slopes.state if period is None else series.y, period)
    grid = default_grid(slopes, extent) if grid is None else grid
    count = slopes.valid.sum()
    usable = series.sound & (count >= FEWEST_SLOPES) & (xp.ptp(slopes.state) > 0)

    chosen = isinstance(bandwidth, str)
    if isinstance(bandwidth, str):
        assert gap is not None
        gap = xp.where(gap < 0, automatic_gap(slopes, extent, variance, quantity), gap)
        usable &= count > 2 * gap + 1
        scored = moves if bandwidth == "cv-paper" and quantity == "drift" else slopes
        errors_of = double_prediction_errors if double else prediction_errors
        whole = Extent.of(series.y, period) if bandwidth == "cv-paper" else extent
        wells = bandwidth == "cv" and quantity == "drift" and period is None
        bandwidth = cross_validate(scored, whole, gap, bandwidth, inflation, errors_of)
        bandwidth = xp.minimum(bandwidth, dwelling.widest_bandwidth(series)) if wells else bandwidth

    window = bandwidth if window is None else window
    # Cross-validation scores the Gaussian kernel, whose Fourier series is short.
    bandwidth = bandwidth * SHAPES[shape].stretch if chosen else bandwidth
    z, width = normal_quantile((1 + level) / 2), bandwidth
    if double:
        # A box and then a kernel have about the variance of one kernel as wide as both.
        width = xp.sqrt(bandwidth**2 + window**2 / (3 * SHAPES[shape].variance))
    fit, lower, upper = smooth_with_band(
        slopes, extent, grid, width, inflation, z, shape, widen=chosen
    )
    mean, stderr = fit.mean, fit.stderr
    if double:
        mean = smooth(
            offloaded(window_averages)(slopes, window), extent, grid, bandwidth, shape
        ).mean
        lower, upper = lower + mean - fit.mean, upper + mean - fit.mean
    allowed = None
    if average and lag:
        allowed = allowance(moves, period, variance, noise.sd, length, noisy)
    if chosen and allowed:
        margin = allowed.share / 2 * mean
        if quantity == "drift":
            margin = drift_margin(allowed, grid, mean, extent.periodic)
        lower, upper = lower - margin, upper + margin
    supported = usable & fit.enough & visited(slopes, extent, grid)
    if quantity == "diffusion":
        supported &= mean > 0
        mean, lower, upper = root(mean), root(lower), root(upper)
        stderr = ratio(stderr, 2 * mean)
    mean, lower, upper, stderr = (
        xp.where(supported, part, np.nan) for part in (mean, lower, upper, stderr)
    )
    curve = Curve(
        grid,
        mean,
        lower,
        upper,
        stderr,
        level=level,
        status=first_status((~usable, Status.BAD_DATA), (~resolved, Status.NOISE_UNRESOLVED)),
        n=path.n,
        block=xp.asarray(length, int),
        block_time=slopes.mean_span,
        noise=noise.sd,
        integrated_variance=variance * series.dt.sum(),
        bandwidth=bandwidth,
        gap=gap,
        quantity=quantity,
        method=method,
        kernel=shape,
        flattening=allowed.flattening if allowed else None,
    )
    return curve, count
