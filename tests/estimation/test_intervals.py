"""Intervals beyond Wald's, each against a calculation of its own."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, signal, stats
from support import approx, ou_path

import jaxsde as js
from jaxsde._numerics.long_run import long_run_covariance

OU, BROWNIAN = js.models.ou(), js.models.brownian()


@pytest.mark.parametrize("memory", [0.0, 0.9, -0.5])
def test_the_long_run_variance_gives_intervals_that_cover(memory):
    rng, valid = np.random.default_rng(0), np.ones(4000, bool)
    series = signal.lfilter([1], [1, -memory], rng.normal(size=(500, 4000)))
    variances = [long_run_covariance(np, x[None], valid)[0].item() for x in series]
    assert np.mean(series.sum(1) ** 2 < 1.96**2 * np.array(variances)) == approx(0.95, abs=0.03)
    assert np.median(variances) == approx(4000 / (1 - memory) ** 2, 0.15)


def test_hac_widens_only_the_interval_that_clustering_spoils_and_ignores_padding():
    rng = np.random.default_rng(0)
    levels = np.exp(signal.lfilter([0.15], [1, -0.98], rng.normal(size=1000)))
    path = js.Path(np.arange(1001), np.r_[0, np.cumsum(levels * rng.normal(size=1000))])
    plain, hac = js.fit(BROWNIAN, path), js.fit(BROWNIAN, path, cov="hac")
    assert hac.stderr["sigma"] > 2 * plain.stderr["sigma"] and hac.params == approx(plain.params)
    scores, valid = rng.normal(size=(2, 700)), np.arange(1000) % 10 < 7
    padded = np.full((2, 1000), np.nan)
    padded[:, valid] = scores
    np.testing.assert_allclose(
        jax.jit(lambda x: long_run_covariance(jnp, x, valid)[0])(padded),
        long_run_covariance(np, scores, np.ones(700, bool))[0],
    )


def test_a_half_life_has_the_rates_interval_transformed():
    fit = js.fit(OU, ou_path())
    kappa, (low, high) = fit.params["kappa"], fit.confint(0.9)["kappa"]
    found = fit.derive(lambda p: {"half-life": jnp.log(2) / p["kappa"]}, 0.9)
    expected = np.log(2) * np.array([1 / kappa, fit.stderr["kappa"] / kappa**2, 1 / high, 1 / low])
    assert found.to_frame().loc["half-life"].tolist() == approx(expected.tolist())
    assert "90% lower" in found.summary()

    def variance(fit):
        return fit.derive(lambda p: p["sigma"] ** 2 / (2 * p["kappa"])).stderr

    slope = (
        np.array([-1 / kappa, 0, 2 / fit.params["sigma"]]) * fit.params["sigma"] ** 2 / 2 / kappa
    )
    batch = jax.tree.map(lambda x: jnp.stack([x, x]), fit)
    assert jax.jit(variance)(batch).tolist() == approx([np.sqrt(slope @ fit.cov @ slope)] * 2)
    with pytest.raises(ValueError, match="asks for 'kapa'"):
        fit.derive(lambda p: p["kapa"])


def test_a_profile_interval_is_that_of_the_likelihood_ratio():
    path = ou_path(t=np.linspace(0, 12, 1001))
    fit = js.fit(OU, path, cov="hessian")
    y, dy = np.asarray(path.y[:-1]), np.asarray(path.dy)

    def fall(mean):
        """Given the mean, least squares has the rest."""
        squares = np.linalg.lstsq((mean - y)[:, None], dy)[1].item()
        least = np.linalg.lstsq(np.c_[y, np.ones(1000)], dy)[1].item()
        return 1000 * np.log(squares / least) - stats.chi2.ppf(0.95, 1)

    centre = float(fit.params["mean"])
    ends = [optimize.brentq(fall, centre, centre + side) for side in (-3, 3)]
    assert list(fit.confint(method="profile")["mean"]) == approx(ends, 1e-4)
    # Where kappa = 0 cannot be ruled out, nor can any mean.
    loose = fit.confint(1 - 1e-6, "profile")
    assert loose["kappa"][0] == 0 and loose["mean"] == (-np.inf, np.inf)
    with pytest.raises(ValueError, match="still knows its data"):
        jax.tree.map(lambda x: x, fit).confint(method="profile")


@pytest.mark.slow
def test_the_bootstrap_finds_the_bias_of_kappa_and_shifts_its_interval():
    # Two tracks, so that each replica has to start again where the second does.
    paths = [ou_path(seed, 0.5, np.linspace(0, 20, 501)) for seed in (0, 1)]
    fit = js.fit(OU, paths)
    corrected = fit.bias_corrected()
    assert fit.params["kappa"] - corrected.params["kappa"] == approx(4 / 40, 0.3)
    assert corrected.stderr == fit.stderr and "bias-corrected" in corrected.summary()
    wald, drawn = fit.confint(), fit.confint(method="bootstrap")
    assert drawn["kappa"][0] < wald["kappa"][0] and drawn["kappa"][1] < wald["kappa"][1]
    assert np.ptp(drawn["sigma"]) == approx(np.ptp(wald["sigma"]), 0.1)
    with pytest.raises(ValueError, match="at least 200 `draws`"):
        fit.confint(0.99, "bootstrap", draws=100)


def test_a_pole_within_the_interval_makes_its_end_infinite():
    fit = js.fit(js.models.brownian(), js.Path([0, 1, 2], [0.0, 3.0, 4.0]))
    low, high = fit.confint()["mu"]
    found = fit.derive(
        lambda p: {"+": 1 / (p["mu"] - 1), "-": 1 / (p["mu"] - 3), "none": 1 / p["mu"]}
    )
    assert (found.lower["+"], found.upper["+"]) == approx((1 / (high - 1), np.inf))
    assert (found.lower["-"], found.upper["-"]) == approx((-np.inf, 1 / (low - 3)))
    assert (found.lower["none"], found.upper["none"]) == approx((1 / high, 1 / low))
    assert np.isfinite(fit.derive(lambda p: (p["mu"] - 1.5) ** 2).lower)
