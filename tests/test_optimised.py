"""Each estimator, compiled as it is for users, against plain NumPy or the truth."""

import os

import equinox as eqx
import jax
import numpy as np
import optax
import pytest
from optimised import QUICK_FLAGS
from scipy import stats
from support import KEY, OU, TIMES, approx, brownian_with_jumps, ou_path

import jaxsde as js

pytestmark = pytest.mark.optimised

MODEL, PATH = js.models.ou(), ou_path()
SCALE = js.SDE(None, lambda t, y, p: p["sigma"], {"sigma": (0.01, 10)})
Y, DY, STEP = np.asarray(PATH.y[:-1]), np.asarray(PATH.dy), TIMES[1]
SLOPE, LEVEL = np.polyfit(Y, DY / STEP, 1)
LEAST_SQUARES = {
    "kappa": -SLOPE,
    "mean": -LEVEL / SLOPE,
    "sigma": np.std(DY - SLOPE * Y * STEP) / STEP**0.5,
}
REALISED = np.sqrt(DY @ DY / TIMES[-1])
GRID = np.array([0.8, 1.2])
KERNEL = stats.norm.pdf(GRID[:, None], Y, 0.2)


def test_nothing_turns_the_optimisations_off():
    assert not jax.config.read("jax_disable_most_optimizations")
    assert os.environ.get("XLA_FLAGS") != QUICK_FLAGS


@pytest.mark.parametrize(
    "estimate",
    [
        lambda: js.fit(MODEL, PATH, init={"kappa": 1.0, "mean": 0.0, "sigma": 3.0}),
        lambda: eqx.filter_jit(js.fit)(js.SDE(MODEL.drift, MODEL.diffusion, MODEL.bounds), PATH),
        lambda: js.multistep(MODEL, PATH, OU, 4),
        lambda: js.fit(MODEL, PATH, init=OU, optimiser=optax.adam(0.02)),
    ],
    ids=["fit", "search under jit", "multistep", "optax"],
)
def test_a_gaussian_fit_is_least_squares(estimate):
    fit = estimate()
    assert fit.converged and jax.tree.map(float, fit.params) == approx(LEAST_SQUARES, rel=1e-4)


def test_a_chosen_lam_ignores_jumps():
    path, where = brownian_with_jumps()
    clean = np.sqrt(1000 * np.mean(np.delete(path.dy, np.array(where)) ** 2))
    assert float(js.fit(SCALE, path, js.Holder("auto")).params["sigma"]) == approx(clean, rel=0.01)


def test_hybrid():
    assert float(js.hybrid(SCALE, PATH, key=KEY).params["sigma"]) == approx(REALISED, rel=1e-4)


@pytest.mark.parametrize("posterior_of", [js.laplace, js.sample])
def test_a_posterior_of_the_scale(posterior_of):
    posterior, sd = posterior_of(SCALE, PATH, key=KEY), REALISED / np.sqrt(2 * len(DY))
    assert float(posterior.mean["sigma"]) == approx(REALISED, abs=sd / 4)
    assert float(posterior.sd["sigma"]) == approx(sd, rel=0.15)


def test_student_levy_at_one_degree_is_cauchy():
    moves = 3 * STEP * np.random.default_rng(0).standard_cauchy(len(DY))
    fit = js.fit_student_levy(js.Path(TIMES, np.r_[0, moves.cumsum()]), first=50)
    scale = stats.cauchy.fit(moves / STEP, floc=0)[1]
    assert float(fit.params["sigma"]) == approx(scale, rel=1e-3)
    assert abs(fit.params["nu"] - 1) < 4 * fit.stderr["nu"]


def test_kernel_curves():
    drift, diffusion = (
        f(PATH, GRID, bandwidth=0.2) for f in (js.kernel_drift, js.kernel_diffusion)
    )
    np.testing.assert_allclose(drift.mean, KERNEL @ DY / KERNEL.sum(1) / STEP)
    np.testing.assert_allclose(diffusion.mean**2, KERNEL @ DY**2 / KERNEL.sum(1) / STEP)


def test_a_drift_posterior_with_a_wide_prior_is_least_squares():
    posterior = js.drift_posterior(PATH, [lambda y: y, lambda y: y**0], diffusion=0.5, scale=1e4)
    np.testing.assert_allclose(posterior.coefficients, [SLOPE, LEVEL], rtol=1e-5)


def test_simulated_residuals_are_standard_normal():
    path = js.simulate(MODEL, OU, TIMES, 1.0, key=KEY, substeps=10)
    decay, y = np.exp(-OU["kappa"] * STEP), np.asarray(path.y) - OU["mean"]
    sd = OU["sigma"] * np.sqrt((1 - decay**2) / (2 * OU["kappa"]))
    assert stats.kstest((y[1:] - decay * y[:-1]) / sd, "norm").pvalue > 0.01
