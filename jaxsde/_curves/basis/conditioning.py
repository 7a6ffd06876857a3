"""The two stages of `drift_posterior`, between which a user's diffusion is evaluated."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..._compiler.hosted import hosted, offloaded
from ..._compiler.loops import in_turn
from ..._data.path import Path
from ..._model.status import Status, first_status
from ..._numerics.arrays import namespace
from ..blocks import Slopes, block_slopes, lagged, mean_variance, squares
from ..cleaning import FEWEST_SLOPES, clean, ratio
from ..delay import Allowance, allowance
from ..dwelling import Dwelling
from ..noise import measure_noise
from ..states import Extent, default_grid
from .bases import Basis, FaberSchauder, OnDomain
from .mixture import Mixture
from .posterior import DriftPosterior
from .spectrum import best_scale, diagonalise, marginal_log_evidence, sample_scale
from .weights import estimated_diffusion

DEFAULT_LEVEL = 5
_DETAIL = 0.08  # of the range


class Prepared(NamedTuple):
    slopes: Slopes
    basis: Basis
    diffusion: Float[Array, " m"] | None
    outside: Bool[Array, " n+1"]
    usable: Bool[Array, ""]
    resolved: Bool[Array, ""]
    grid: Float[Array, " g"]
    n: Int[Array, ""]
    block: Int[Array, ""]
    noise: Float[Array, ""]
    integrated_variance: Float[Array, ""]
    allowance: Allowance


@hosted
def prepare(
    path: Path, basis: Basis | None, block: int | None, period: Array | None, estimate: bool
) -> Prepared:
    xp = namespace(path)
    series = clean(path, period)
    noise = measure_noise(series, Dwelling.of(series, period))
    length, noisy = (noise.block, noise.matters) if block is None else (block, block > 1)
    moves = block_slopes(series, length, average=True)
    slopes = lagged(moves, noisy)
    variance, resolved = mean_variance(squares(moves, noisy, length), series)
    # Along a track the noise of successive slopes cancels, but not at its ends or in fine detail.
    inflation = slopes.local(slopes.inflation(1), _DETAIL * xp.ptp(slopes.state))
    scatter = inflation * ratio(slopes.rise @ slopes.rise, slopes.span.sum())
    weight = xp.where(noisy & ~noise.tamed, xp.maximum(variance, scatter), variance)
    if basis is None:
        whole = Extent.of(series.y, period)
        high = series.y.max() if period is None else whole.low + period
        basis = FaberSchauder(DEFAULT_LEVEL, (whole.low, high), period is not None)
    extent = Extent.of(slopes.state, period)
    if isinstance(basis, OnDomain) and basis.periodic:
        extent = basis._extent
    outside = ~basis._contains(series.y)
    return Prepared(
        slopes,
        basis,
        estimated_diffusion(slopes, weight, period) if estimate else None,
        outside & (xp.append(series.valid, False) | xp.append(False, series.valid)),
        series.sound & (slopes.valid.sum() >= FEWEST_SLOPES) & ~outside.any(),
        resolved,
        default_grid(slopes, extent),
        path.n,
        xp.asarray(length, int),
        noise.sd,
        variance * series.dt.sum(),
        allowance(moves, period, variance, noise.sd, length, noisy),
    )


@hosted
def condition(
    data: Prepared,
    sigma: Array,
    mean: Array,
    cov: Array,
    scale: Array | str,
    select: str,
    hyperprior: Array | None,
    key: Array | None,
) -> DriftPosterior:
    xp = namespace(data)
    slopes, basis = data.slopes, data.basis
    sigma = xp.where(slopes.valid, sigma, 1)
    m, gram = basis._sums(slopes.state, slopes.rise / sigma / sigma, slopes.span / sigma / sigma)
    at_level = partial(_at_level, m, gram, mean, cov, scale, hyperprior, key)

    sizes = basis._sizes[-1:] if select == "finest" else basis._sizes
    evidence, scales, *parts = in_turn(at_level, xp.array(sizes))
    best = xp.argmax(evidence)
    if select == "average":
        odds = xp.exp(evidence - evidence[best])
        law, log_evidence = Mixture(odds / odds.sum(), *parts), evidence[best] + xp.log(odds.mean())
    else:
        law, log_evidence = Mixture(xp.ones(1), *(p[best][None] for p in parts)), evidence[best]
    coefficients = law.mean_and_sd()[0]
    usable = data.usable & xp.isfinite(log_evidence) & xp.isfinite(coefficients).all()
    return DriftPosterior(
        coefficients=xp.where(usable, coefficients, np.nan),
        cov=xp.where(usable, law.covariance(), np.nan),
        log_evidence=xp.where(usable, log_evidence, np.nan),
        scale=xp.median(scales[best]),
        scale_draws=scales[best],
        basis=basis,
        basis_level=best + len(basis._sizes) - len(sizes),
        level_log_evidence=evidence,
        grid=data.grid,
        status=first_status((~usable, Status.BAD_DATA), (~data.resolved, Status.NOISE_UNRESOLVED)),
        n=data.n,
        block=data.block,
        block_time=slopes.mean_span,
        noise=data.noise,
        integrated_variance=data.integrated_variance,
        _law=law,
        _allowance=data.allowance,
    )


@offloaded
def _at_level(
    m: Array,
    gram: Array,
    mean: Array,
    cov: Array,
    scale: Array | str,
    hyperprior: Array | None,
    key: Array | None,
    size: Array,
) -> tuple[Array, ...]:
    factor = jnp.linalg.cholesky(cov) if cov.ndim == 2 else jnp.diag(jnp.sqrt(cov))
    # The leading block of a Cholesky factor is that of the leading coefficients' own prior.
    used = jnp.arange(len(mean)) < size
    origin = jnp.where(used, mean, 0)
    spectrum = diagonalise(m, gram, origin, jnp.where(used[:, None], factor, 0))
    if isinstance(scale, str) and scale == "hierarchical":
        assert key is not None
        shape, rate = jnp.array([0.5, 1.0]) if hyperprior is None else hyperprior
        rate = rate if hyperprior is None else rate / spectrum.unit**2
        log_s = sample_scale(spectrum, shape, rate, key)
        evidence = marginal_log_evidence(spectrum, shape, rate, log_s)
    else:
        if isinstance(scale, str):
            log_s = best_scale(spectrum)[None]
        else:
            log_s = 2 * jnp.log(scale / spectrum.unit)[None]
        evidence = spectrum.log_evidence(log_s[0])
    scales = spectrum.unit * jnp.exp(log_s / 2)
    return evidence, scales, origin, spectrum.axes, *jax.vmap(spectrum.posterior)(log_s)
