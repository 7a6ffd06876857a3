"""Kernels other than the Gaussian, against plain NumPy and quadrature."""

import numpy as np
import pytest
from scipy.integrate import quad
from support import approx, ou_path

import jaxsde as js

POWERS = {"epanechnikov": 1, "biweight": 2, "triweight": 3}
GRID = np.array([0.8, 1.0, 1.3])


@pytest.mark.parametrize("kernel", POWERS)
def test_the_estimate_is_the_weighted_mean_of_slopes(kernel):
    path = ou_path()
    y, options = np.asarray(path.y), {"method": "nadaraya-watson", "kernel": kernel}
    weights = np.clip(1 - ((y[:-1] - GRID[:, None]) / 0.3) ** 2, 0, 1) ** POWERS[kernel]
    curve = js.kernel_drift(path, GRID, bandwidth=0.3, **options)
    np.testing.assert_allclose(curve.mean, weights @ np.diff(y) / weights.sum(1) / 0.05, 1e-9)
    assert kernel in curve.summary()


@pytest.mark.parametrize("kernel", POWERS)
def test_best_bandwidths_are_in_the_ratio_of_the_kernels_constants(kernel):
    def integral(moment, power):
        return quad(lambda s: s**moment * (1 - s**2) ** (power * POWERS[kernel]), -1, 1)[0]

    ratio = (integral(0, 2) / integral(2, 1) ** 2 * 2 * np.pi**0.5) ** 0.2
    known = {"drift": lambda y: -y, "diffusion": lambda y: 1.0, "duration": 9, "support": (-4, 4)}
    assert js.oracle_bandwidth(**known, kernel=kernel) / js.oracle_bandwidth(**known) == approx(
        ratio
    )
    if kernel == "biweight":
        ours, gaussian = (
            js.kernel_diffusion(ou_path(), GRID, kernel=k) for k in (kernel, "gaussian")
        )
        assert ours.bandwidth / gaussian.bandwidth == approx(ratio)
        np.testing.assert_allclose(ours.mean, gaussian.mean, 0.02)


def test_an_unknown_kernel_is_refused():
    with pytest.raises(ValueError, match="`kernel`"):
        js.kernel_drift(ou_path(), kernel="box")
