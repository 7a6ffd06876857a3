"""Models with normal jumps."""

import jax
import numpy as np
import pytest
from scipy import stats
from support import KEY, approx

import jaxsde as js

MERTON = js.models.brownian().with_jumps()
TRUTH = {"mu": 0.1, "sigma": 0.2, "jump_rate": 20.0, "jump_mean": -0.02, "jump_sd": 0.06}
STEPS, H = 2263, 1 / 252


def merton_path():
    rng = np.random.default_rng(0)
    counts = rng.poisson(20 * H, STEPS)
    moves = rng.normal(0.1 * H - 0.02 * counts, np.sqrt(0.04 * H + 0.0036 * counts))
    return js.Path(np.arange(STEPS + 1) * H, np.r_[0, moves.cumsum()])


def terms(path, p):
    """By count and step: the joint density, and the mean of the jumps' sum."""
    k, h, dy = np.arange(4000)[:, None], np.asarray(path.dt), np.asarray(path.dy)
    k = k[: int(20 + 2 * p["jump_rate"] * h.max())]
    gap, variance = (
        dy - p["mu"] * h - k * p["jump_mean"],
        p["sigma"] ** 2 * h + k * p["jump_sd"] ** 2,
    )
    density = stats.poisson.pmf(k, p["jump_rate"] * h) * stats.norm.pdf(gap, 0, variance**0.5)
    return density, k * (p["jump_mean"] + p["jump_sd"] ** 2 * gap / variance)


@pytest.mark.parametrize(("h", "error"), [(0.01, 1e-12), (0.2, 1e-4), (0.6, 1e-3), (50.0, 1e-4)])
def test_the_density_is_the_poisson_sum_at_any_step(h, error):
    path = js.Path([0, h], [0.0, -0.3 * h + 0.2 * h**0.5])
    expected = np.log(terms(path, TRUTH)[0].sum())
    assert js.loglik(MERTON, TRUTH, path) == approx(expected, abs=error)


def test_a_fit_finds_the_law_and_each_steps_jump_and_passes_its_checks():
    path = merton_path()
    fit = js.fit(MERTON, path)
    assert fit.converged and not fit.to_dict()["warnings"] and js.diagnose(MERTON, path, fit).passed
    assert all(abs(fit.params[name] - x) < 3 * fit.stderr[name] for name, x in TRUTH.items())
    density, sizes = terms(path, jax.tree.map(float, fit.params))
    found = js.detect_jumps(js.models.brownian(), path, fit)
    np.testing.assert_allclose(found.probability, density[1:].sum(0) / density.sum(0), 1e-8)
    np.testing.assert_allclose(found.size, (density * sizes).sum(0) / density[1:].sum(0), 1e-8)
    assert found.to_frame()["probability"].min() > 0.5 and "likely size" in found.summary()

    p = fit.params
    future = js.forecast(MERTON, path, fit, 0.5, key=KEY, n_paths=4000, steps=2).y[:, -1]
    second = p["sigma"] ** 2 + p["jump_rate"] * (p["jump_mean"] ** 2 + p["jump_sd"] ** 2)
    assert future.var() == approx(second / 2, 0.1)
    assert future.mean() - path.y[-1] == approx(
        (p["mu"] + p["jump_rate"] * p["jump_mean"]) / 2, abs=0.015
    )


def test_mertons_model_on_the_sp500_is_that_of_scipy(data):
    path = js.read(
        data / "yahoo-sp500.csv", column="Close", dt=H, log=True, start="2015", end="2023-12-31"
    )
    fit = js.fit(MERTON, path)
    assert fit.n == STEPS and fit.loglik == approx(7235.607, abs=1e-3)
    assert fit.theta.tolist() == approx([0.2955, 0.09963, 78.1, -0.002584, 0.016307], 1e-3)


def test_a_model_with_only_bounds_starts_from_a_robust_fit():
    bounds = {"mu": (-5, 5), "sigma": (0.001, 5)}
    model = js.SDE(lambda t, y, p: p["mu"], lambda t, y, p: p["sigma"], bounds).with_jumps()
    path = merton_path()
    assert js.fit(model, path).params == approx(js.fit(MERTON, path).params, 1e-4)


def test_what_cannot_go_with_jumps_is_refused():
    path = merton_path()
    with pytest.raises(ValueError, match="Holder cannot estimate the law of the jumps"):
        js.fit(MERTON, path, js.Holder(0.2))
    with pytest.raises(ValueError, match="needs a scalar state"):
        js.fit(js.models.ou(2).with_jumps(), path.replace(y=np.c_[path.y, path.y**2]))
    with pytest.raises(ValueError, match="jumps of its own"):
        js.simulate(MERTON, TRUTH, [0, 1], 0.0, key=KEY, jumps=js.Jumps(1.0, 1.0))
