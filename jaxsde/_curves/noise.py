"""The level of measurement noise, and the block length that it calls for."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from .._compiler.checks import check_count
from .._compiler.hosted import stop_gradient
from .._compiler.loops import segment_sum
from .._numerics.arrays import namespace
from .cleaning import CleanSeries, ahead, ratio, root
from .delay import DELAY
from .dwelling import Dwelling

NOISE_SHARE = 0.05  # of a block increment's variance, at the automatic block length
SIGNIFICANCE = 3.0  # standard errors by which noise must show before blocks are used
MOST_HARM = 0.75  # standard errors of the drift's rate
FEWEST_BLOCKS = 30
SHORT_TRACK = 20  # pairs of successive increments


class MeasuredNoise(NamedTuple):
    sd: Float[Array, ""]
    matters: Bool[Array, ""]  # whether it is certain and large enough to correct for
    block: Int[Array, ""]
    tamed: Bool[Array, ""]  # whether the block is as long as the noise calls for


def check_block(block: Any) -> int | None:
    """A fixed block length, or None for one chosen from the data."""
    if isinstance(block, str):
        if block != "auto":
            raise ValueError(f"`block` must be 'auto' or a whole number; got {block!r}.")
        return None
    return check_count("block", block)


def measure_noise(series: CleanSeries, dwelling: Dwelling) -> MeasuredNoise:
    """The standard deviation `ω` of the noise, and a block length `r` that tames it.

    Independent noise gives successive increments the covariance `−ω²`. Mean reversion and trend
    add nearly the same amount at lags one and two, so `ω² = γ₂ − γ₁`. A difference of block means
    has variance `2ω²/r` from noise and of order `σ² r Δ` from the diffusion; `r` is the shortest
    block at which their ratio is `NOISE_SHARE`, if the data have room for it. It is
    shortened if the drift acts within a block by more than the data's precision can bear, though
    not below `ω/(σ√Δ)`, where the noise would blur the state more than the delay does.
    """
    xp = namespace(series)
    unit = stop_gradient(xp.abs(series.dy).max())
    first = ratio(series.dy, unit)
    second, third = ahead(first, 1), ahead(first, 2)
    pairs = series.valid & ahead(series.valid, 1)
    triples = pairs & ahead(series.valid, 2)
    noise, noise_error = _mean_and_error(first * (third - second), triples)
    signal, signal_error = _mean_and_error(second * (first + second + third), triples)
    certain, room = noise > SIGNIFICANCE * noise_error, len(first)

    if series.masked:
        # Short tracks have few triples or none, and their pairs say more.
        rough, rough_error = _noise_from_pairs(series, unit, pairs)
        agrees = (rough - noise <= SIGNIFICANCE * noise_error) | ~triples.any()
        short = pairs.sum() < SHORT_TRACK * (pairs.sum() - triples.sum())
        better = ~certain & short & agrees & (rough > SIGNIFICANCE * rough_error)
        noise, certain = xp.where(better, rough, noise), certain | better
        signal = xp.where(better, _mean_and_error(first**2, series.valid)[0] - 2 * rough, signal)
        signal_error = xp.where(better, 2 * rough_error, signal_error)
        room = _room_in_tracks(series.valid)

    # Under heavy noise the diffusion is lost in its own error, which then stands in for it.
    wanted = xp.ceil(root(ratio(2 * noise, NOISE_SHARE * xp.maximum(signal, signal_error))))
    wanted = xp.where(certain, xp.clip(wanted, 1, len(first)), 1).astype(int)
    longest = xp.maximum(xp.minimum(triples.sum() // FEWEST_BLOCKS, room), 1)
    variance = xp.maximum(signal, signal_error)
    per_step = dwelling.rate(variance * unit**2, unit * root(noise))
    harm = DELAY * per_step * root(per_step * series.valid.sum(dtype=per_step.dtype) / 2)
    brief = xp.maximum(xp.floor(ratio(MOST_HARM, harm)), xp.round(root(ratio(noise, variance))))
    brief = xp.where(harm > 0, xp.clip(brief, 1, len(first)), len(first)).astype(int)
    block = xp.minimum(xp.minimum(wanted, longest), brief)
    tamed = wanted <= xp.minimum(xp.maximum(room, 1), brief)
    return MeasuredNoise(unit * root(noise), wanted > 1, block, tamed)


def _mean_and_error(terms: Array, used: Array) -> tuple[Array, Array]:
    terms, count = namespace(terms).where(used, terms, 0), used.sum(dtype=terms.dtype)
    return ratio(terms.sum(), count), ratio(root(terms @ terms), count)


def _noise_from_pairs(series: CleanSeries, unit: Array, pairs: Array) -> tuple[Array, Array]:
    """`ω² = −γ₁ − γ₀²/(4 var Y)`. The last term is what linear mean reversion adds to `−γ₁`."""
    move = ratio(series.dy - series.dy.sum() * ratio(series.dt, series.dt.sum()), unit)
    level = ratio(series.y[:-1] - series.y[0], unit)
    centre = _mean_and_error(level, series.valid)[0]
    square, spread = (_mean_and_error(x**2, series.valid)[0] for x in (move, level - centre))
    covariance, error = _mean_and_error(move * ahead(move, 1), pairs)
    return -covariance - ratio(square**2, 4 * spread), error


def _room_in_tracks(valid: Array) -> Any:
    """The longest block such that a quarter of the increments end four unbroken blocks."""
    xp = namespace(valid)
    index = xp.arange(len(valid))
    breaks = xp.where(valid, -1, index)
    unbroken = index - (np.maximum.accumulate if xp is np else jax.lax.cummax)(breaks)
    counts = segment_sum(valid.astype(int), (unbroken + 1) // 4, len(valid) // 4 + 2)
    return xp.sum(4 * (valid.sum() - xp.cumsum(counts)) > valid.sum())
