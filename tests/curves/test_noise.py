"""Measurement noise where the data leave little room to measure it."""

import warnings

import jax
import numpy as np
import pytest

import jaxsde as js

POINTS, STEP, GRID = 60_000, 0.01, np.array([-0.5, 0.5])


def tracks(length, noise, kappa=1.0, velocity=0.0):
    """Exact tracks of dX = −κX dt + dW, end to end; `noise` is in units of one step's move."""
    rng, decay = np.random.default_rng(length), np.exp(-kappa * STEP)
    x = rng.normal(size=(length, POINTS // length)) / np.sqrt(2 * kappa)
    for i in range(1, length):
        x[i] = decay * x[i - 1] + np.sqrt(1 - decay**2) * x[i]
    x += velocity * STEP * np.arange(length)[:, None] + noise * STEP**0.5 * rng.normal(size=x.shape)
    return js.Path(STEP * np.arange(POINTS), x.T.ravel(), valid=np.arange(1, POINTS) % length != 0)


@pytest.mark.parametrize("length", [3, 4, 5, 8, 12, 20])
@pytest.mark.parametrize("noise", [0.5, 1.0])
def test_short_tracks_lose_their_noise(length, noise):
    path = tracks(length, noise)
    diffusion = js.kernel_diffusion(path, GRID, bandwidth=1.0)
    assert diffusion.status == 0 and 4 * diffusion.block <= max(length, 4)
    assert float(diffusion.noise) == pytest.approx(noise * STEP**0.5, rel=0.1)
    np.testing.assert_allclose(diffusion.mean, 1, atol=0.07)  # 1.22 or 1.73 with the noise in
    for drift in js.kernel_drift(path, GRID, bandwidth=0.2), js.drift_posterior(path).curve(GRID):
        assert np.all(np.abs(drift.mean + GRID) < 4 * drift.stderr)


@pytest.mark.parametrize("length", [3, 5])
def test_on_short_tracks_reversion_is_not_taken_for_noise_and_a_trend_does_not_hide_it(length):
    reverting = js.kernel_diffusion(tracks(length, 0, kappa=20), GRID / 5, bandwidth=1.0)
    np.testing.assert_allclose(reverting.mean**2, (1 - np.exp(-0.2)) / 0.2, rtol=0.03)
    moving = js.kernel_diffusion(tracks(length, 0.5, velocity=5), GRID, bandwidth=1.0)
    assert float(moving.noise) == pytest.approx(0.05, rel=0.1)


def test_tracks_of_two_points_cannot_show_noise_and_say_so():
    for estimator in lambda p: js.kernel_diffusion(p, GRID, bandwidth=1.0), js.drift_posterior:
        with pytest.warns(js.EstimationWarning, match="at least three observations"):
            assert estimator(tracks(2, 0.5)).status == js.Status.NOISE_UNRESOLVED


@pytest.mark.parametrize("block", [2, "auto"])
def test_the_variance_of_a_few_dozen_returns_is_positive(block):
    rng, t = np.random.default_rng(0), np.arange(71.0)
    ys = rng.normal(size=(200, 71)).cumsum(1) + 10 * rng.normal(size=(200, 71))

    def estimate(y):
        path = js.Path(t, y)
        curve = js.kernel_diffusion(
            path, y.mean()[None], block=block, bandwidth=1e9
        )  # a flat kernel
        return curve, js.drift_posterior(path, [lambda x: x], block=block)

    curves, posteriors = jax.jit(jax.vmap(estimate))(ys)
    assert np.all(curves.integrated_variance > 0) and np.isfinite(posteriors.coefficients).all()
    np.testing.assert_allclose(posteriors.integrated_variance, curves.integrated_variance)
    lost = np.isnan(curves.mean[:, 0])
    assert lost.any() and np.all(curves.status[lost] == js.Status.NOISE_UNRESOLVED)


def bands_on_a_double_well(noise):
    """The coverage, the median width and whether it warns, by path and estimator."""
    rng, y, rows = np.random.default_rng(0), np.zeros(12), []
    for _ in range(20_001):
        y = y + (2 * y - 2 * y**3) / 200 + rng.normal(size=12) / 200**0.5
        rows.append(y)
    found = []
    for values in np.transpose(rows[::4]):
        path = js.Path(np.arange(5001) / 50, values + noise * rng.normal(size=5001))
        for estimate in js.kernel_drift, lambda path: js.drift_posterior(path).curve():
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", js.EstimationWarning)
                curve = estimate(path)
            warned = any("blurred" in str(each.message) for each in caught)
            assert warned == ("blurred" in curve.summary())
            truth = 2 * np.asarray(curve.grid) - 2 * np.asarray(curve.grid) ** 3
            covered = np.mean((curve.lower < truth) & (truth < curve.upper))
            found.append((covered, np.median(curve.upper - curve.lower), warned))
    return np.transpose(found).reshape(3, -1, 2)


def test_the_bands_hold_on_a_noisy_double_well():
    covered, widths, warned = bands_on_a_double_well(0.1)
    assert covered.mean(0).min() > 0.9 and widths.max() < 3 and not warned.any()


def test_they_hold_under_noise_that_is_larger_than_a_move():
    covered, widths, _ = bands_on_a_double_well(0.2)
    assert covered.mean(0).min() > 0.9 and np.median(widths) < 4


def test_noise_that_is_wider_than_a_well_is_warned_of():
    assert bands_on_a_double_well(0.5)[2].all()


@pytest.mark.parametrize("noise", [1, 3])
def test_the_flattening_is_near_the_loss_of_a_straight_drift(noise):
    curve = js.kernel_drift(tracks(POINTS // 10, noise, kappa=10.0), GRID / 4, bandwidth=0.03)
    lost = 1 + np.diff(curve.mean)[0] / np.diff(curve.grid)[0] / 10
    assert abs(curve.flattening - lost) < 0.15
