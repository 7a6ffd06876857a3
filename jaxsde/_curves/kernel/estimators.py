"""Kernel estimates of the drift and of the diffusion."""

import numpy as np
from jaxtyping import ArrayLike

from ..._compiler.checks import check_choice, check_type
from ..._data.path import Path
from ..cleaning import as_number
from ..curve import Curve
from .curve_fit import kernel_curve

METHODS = ("preaveraged", "nadaraya-watson", "bandi-phillips")


def kernel_drift(
    path: Path,
    grid: ArrayLike | None = None,
    *,
    method: str = "preaveraged",
    block: int | str = "auto",
    bandwidth: ArrayLike | str = "cv",
    level: ArrayLike = 0.95,
    period: ArrayLike | None = None,
    gap: int | None = None,
    lag: bool = True,
    window: ArrayLike | None = None,
    kernel: str = "gaussian",
) -> Curve:
    """Estimate the drift `b` of `dX = b(X) dt + σ(X) dW` from one series, noisy or not.

    With means `Ȳ_j` of blocks of `r` observations, and a kernel `K`,

        b(x) = Σ_j K((Ȳ_j − x)/h) (Ȳ_(j+2) − Ȳ_(j+1)) / Σ_j K((Ȳ_j − x)/h) r Δ

    (Lee, Greenwood, Heckman and Wefelmeyer, "Pre-averaged kernel estimators for the drift
    function of a diffusion process in the presence of microstructure noise"). At uneven times
    `r Δ` is the difference of the blocks' mean times. The process should be time-homogeneous and
    recurrent, the noise independent, and a block short beside the time the process takes to revert.

    Args:
        path: One series, or a list of independent ones.
        grid: Where to estimate; by default 101 points over the central 98% of the data.
        method: "preaveraged", "nadaraya-watson", or "bandi-phillips" (double smoothing).
        block: `r`. "auto" chooses it from the noise, and uses plain increments where there is
            none. The other two methods keep every `r`-th observation, by default all.
        bandwidth: `h`, as a number or one for each grid point; "cv" for H-block
            cross-validation; or "cv-paper" for the paper's candidates and rule.
        level: The coverage of the pointwise band. It is `mean ± z stderr` for a given bandwidth.
            A cross-validated one leaves a bias, so the band then also holds the interval at `h/3`.
        period: The length of a turn if the state is an angle, wrapped or not.
        gap: `H`, the blocks left out on each side; by default three relaxation times.
        lag: False pairs `Ȳ_j` with the slope that starts from it, as the paper's cross-validation
            does. That shrinks the estimate to about two thirds of the drift.
        window: The half-width of Bandi and Phillips' first smoothing; by default `h`.
        kernel: "gaussian", whose standard deviation is `h`; or "epanechnikov", "biweight" or
            "triweight", which reach as far as `h`. For these, cross-validation chooses the
            Gaussian's bandwidth and converts it to the equivalent one.

    Example:
        >>> model, truth = js.models.ou(), {"kappa": 1.0, "mean": 0.0, "sigma": 1.0}
        >>> path = js.simulate(model, truth, np.arange(20_001) / 50, 0.0, key=jax.random.key(0))
        >>> curve = js.kernel_drift(path, [-1.0, 1.0])
        >>> jnp.round(curve.mean).tolist()
        [1.0, -1.0]
    """
    check_choice("method", method, METHODS)
    check_type("lag", lag, bool, "True or False")
    if method == "bandi-phillips":
        if period is not None:
            raise ValueError("`period` needs the method 'preaveraged' or 'nadaraya-watson'.")
        if window is None and np.ndim(bandwidth):
            raise ValueError("A `bandwidth` for each grid point needs one number as `window`.")
    elif window is not None:
        raise ValueError("`window` belongs to the method 'bandi-phillips'.")
    window = None if window is None else as_number("window", window)
    return kernel_curve(
        path, grid, block, bandwidth, level, period, gap, "drift", kernel, method, lag, window
    )


def kernel_diffusion(
    path: Path,
    grid: ArrayLike | None = None,
    *,
    block: int | str = "auto",
    bandwidth: ArrayLike | str = "cv",
    level: ArrayLike = 0.95,
    period: ArrayLike | None = None,
    gap: int | None = None,
    kernel: str = "gaussian",
) -> Curve:
    """Estimate the diffusion `σ` of `dX = b(X) dt + σ(X) dW` from one series, noisy or not.

    With differences `D_j = Ȳ_(j+1) − Ȳ_j` of block means, and `K_j` the kernel at their midpoint,

        σ²(x) = Σ_j K_j D_j (D_(j−1) + D_j + D_(j+1)) / Σ_j K_j r Δ

    The products of neighbours cancel the noise and restore the variance that averaging removes.
    Where `block="auto"` finds no noise the terms are plain squared increments. The curve holds
    `σ`; its `integrated_variance` is the sum of the terms. The assumptions and the arguments are
    those of `kernel_drift`.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> noisy = rng.normal(0, 0.01, 10_001).cumsum() + rng.normal(0, 0.02, 10_001)
        >>> curve = js.kernel_diffusion(js.Path(np.linspace(0, 1, 10_001), noisy))
        >>> round(float(curve.integrated_variance)), round(float(curve.noise), 2)
        (1, 0.02)
    """
    return kernel_curve(path, grid, block, bandwidth, level, period, gap, "diffusion", kernel)
