"""`laplace`, `sample` and `observe`, against closed forms and quadrature."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot as plt
from numpyro.infer.util import log_density
from scipy import optimize, stats

import jaxsde as js

TRACES = []


def drift(t, y, p):
    TRACES.append(None)
    return p["mu"]


MODEL = js.SDE(drift, lambda t, y, p: p["sigma"], {"mu": (-20, 20), "sigma": (0.05, 20)})
INIT, KEY = {"mu": 0.0, "sigma": 1.0}, jax.random.key(0)


def unit_steps(dy):
    return js.Path(np.arange(len(dy) + 1.0), np.concatenate([[0], np.cumsum(dy)]))


DY = np.random.default_rng(0).normal(1, 2, 12)
PATH = unit_steps(DY)
SPIKED_DY = np.random.default_rng(1).normal(0.5, 2, 400) + 60 * (np.arange(400) % 25 == 0)
SPIKED = unit_steps(SPIKED_DY)


def conjugate(path, centre=0.0, temperature=1.0, sigma=2.0):
    options = {"prior": {"mu": dist.Normal(centre, 0.5)}, "temperature": temperature}
    return js.laplace(MODEL, path, init=INIT, fixed={"sigma": sigma}, key=KEY, **options)


@given(st.integers(0, 10**6), st.floats(-2, 2), st.floats(0.5, 10))
def test_laplace_is_exact_for_a_normal_mean(seed, centre, temperature):
    dy = np.random.default_rng(seed).normal(1, 2, 12)
    found = jax.device_get(conjugate(unit_steps(dy), np.array(centre), temperature))
    precision = 12 / 4 / temperature + 4
    assert found.converged
    assert found.mean["mu"] == pytest.approx((dy.sum() / 4 / temperature + 4 * centre) / precision)
    np.testing.assert_allclose(found.cov, [[1 / precision, 0], [0, 0]], rtol=1e-9)


def test_laplace_gives_the_evidence_and_draws_without_a_new_trace():
    conjugate(PATH, np.array(1.0))
    traces = len(TRACES)
    found = conjugate(PATH, np.array(0.0))
    assert len(TRACES) == traces
    marginal = stats.multivariate_normal(np.zeros(12), 4 * np.eye(12) + 0.25)
    assert found.log_evidence == pytest.approx(marginal.logpdf(DY))
    law = stats.norm(DY.sum() / 28, 7**-0.5)
    assert stats.kstest(found.draws["mu"][0], law.cdf).pvalue > 1e-3
    assert (found.draws["sigma"] == 2).all()
    np.testing.assert_allclose(found.confint(0.9)["mu"], law.interval(0.9))


def test_derivatives_of_laplace_match_finite_differences():
    def figures(x):
        path = PATH.replace(y=PATH.y * x[0])
        options = {"prior": {"sigma": dist.LogNormal(x[1], 0.3)}, "temperature": x[2]}
        found = js.laplace(MODEL, path, init=INIT, fixed={"mu": 1.0}, **options)
        return found.mean["sigma"] + 3 * found.sd["sigma"] + found.log_evidence

    def by_hand(x):
        squares = ((x[0] * DY - 1) ** 2).sum()

        def slope(s):
            return (squares / s**3 - 12 / s) / x[2] - (1 + (np.log(s) - x[1]) / 0.09) / s

        mode = optimize.brentq(slope, 0.1, 10, xtol=1e-14)
        sd = (-slope(mode + 1e-20j).imag / 1e-20) ** -0.5
        peak = stats.norm.logpdf(x[0] * DY, 1, mode).sum() / x[2]
        peak += stats.lognorm.logpdf(mode, 0.3, scale=np.exp(x[1]))
        return mode + 3 * sd + peak + np.log(np.sqrt(2 * np.pi) * sd)

    x = np.array([1.0, 0.2, 1.5])
    differences = [(by_hand(x + d) - by_hand(x - d)) / 2e-5 for d in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(jax.jit(jax.grad(figures))(x), differences, rtol=1e-4)


@pytest.fixture(scope="module")
def sandwich():
    """The maximum of Hölder's objective and its sandwich covariance, in plain NumPy."""

    def terms(x):
        return np.exp(-(((SPIKED_DY - x[0]) / x[1]) ** 2) / 4) / x[1] ** (1 / 3)

    def slope(f, x):
        return np.array([(f(x + d) - f(x - d)) / 2e-4 for d in 1e-4 * np.eye(2)])

    mode = optimize.root(lambda x: slope(terms, x).sum(1), [0.5, 2]).x
    scores = slope(terms, mode)
    inverse = np.linalg.inv(slope(lambda x: slope(terms, x).sum(1), mode))
    return mode, inverse @ scores @ scores.T @ inverse


@pytest.mark.parametrize("temperature", [1.0, 4.0])
def test_a_robust_posterior_is_calibrated_and_then_tempered(sandwich, temperature):
    found = js.laplace(MODEL, SPIKED, js.Holder(0.5), init=INIT, temperature=temperature)
    np.testing.assert_allclose(found.theta, sandwich[0], rtol=1e-5)
    np.testing.assert_allclose(found.cov, temperature * sandwich[1], rtol=1e-3)
    assert found.log_evidence is None


# `MODEL` when `rough` is 0. Otherwise its density is a bed of needles, where a chain sticks.
ROUGH = js.SDE(
    lambda t, y, p: p["mu"] + p["rough"] * jax.lax.stop_gradient(jnp.sin(1e12 * p["mu"])),
    MODEL.diffusion,
    {**MODEL.bounds, "rough": (0, 1e6)},
)


def sampled(rough=0.0, **options):
    defaults = {"key": KEY, "init": INIT, "fixed": {"rough": rough}, "draws": 4000}
    return js.sample(ROUGH, PATH, **defaults | options)


def marginals():
    """Under a flat prior, μ has a t law and σ² an inverse gamma one."""
    squares = 12 * DY.var()
    return stats.t(10, DY.mean(), np.sqrt(squares / 120)), stats.invgamma(5, scale=squares / 2)


def test_mpcn_draws_a_skewed_posterior():
    found, (mu, variance) = sampled(), marginals()
    assert found.converged
    draws = np.asarray(found.samples)[:, ::10].reshape(-1, 3)
    assert stats.kstest(draws[:, 0], mu.cdf).pvalue > 1e-3
    assert stats.kstest(draws[:, 1] ** 2, variance.cdf).pvalue > 1e-3
    np.testing.assert_allclose(found.confint()["sigma"], np.sqrt(variance.interval(0.95)), 0.05)
    np.testing.assert_allclose(found.peak, [DY.mean(), DY.std(), 0], rtol=1e-6)
    assert found.ess["sigma"] > 2000
    assert found.rhat["sigma"] < 1.01


def test_equal_keys_give_equal_draws_and_chains_differ():
    first, again, other = sampled(), sampled(), sampled(key=jax.random.key(1))
    np.testing.assert_array_equal(first.samples, again.samples)
    chains = np.asarray(first.draws["mu"])
    assert not np.isin(chains, other.draws["mu"]).any()
    assert not np.isin(chains[0], chains[1:]).any()


def test_a_posterior_shows_its_diagnostics():
    found = sampled()
    text = found.summary().lower()
    assert all(word in text for word in ("accept", "ess", "r-hat", "sigma"))
    assert f"{float(found.mean['mu']):.6g}" in text
    figure = found.plot()
    assert len(figure.axes) >= 2
    plt.close(figure)


def test_a_chain_that_hardly_moves_gives_a_warning():
    with pytest.warns(js.EstimationWarning, match="hardly moved"):
        found = sampled(rough=1e4)
    assert found.status == js.Status.POOR_MIXING


@pytest.mark.slow
def test_nuts_respects_a_bounded_prior_in_a_float32_study():
    def trial(key):
        options = {"prior": {"mu": dist.Uniform(1.5, 30.0)}, "fixed": {"sigma": 2.0}}
        return js.sample(MODEL, path, key=key, init=INIT, method="nuts", chains=1, **options)

    with jax.enable_x64(False):
        path = unit_steps(DY)
        result = js.study(trial, 8, key=KEY, chunk=1)
    assert result.outcomes[0].estimate.dtype == np.float32
    row, spread = result.table().loc["mu"], 2 / 12**0.5
    law = stats.truncnorm((1.5 - DY.mean()) / spread, np.inf, DY.mean(), spread)
    assert row["failures"] == 0
    assert row["mean"] == pytest.approx(law.mean(), abs=0.02)
    assert row["stderr"] == pytest.approx(law.std(), rel=0.06)


def test_sampling_exports_for_a_gpu():
    batch = jax.jit(jax.vmap(lambda key: sampled(key=key).samples))
    exported = jax.export.export(batch, platforms=["cuda"])(jax.random.split(KEY, 3))
    assert exported.out_avals[0].shape == (3, 4, 4000, 3)
    assert "callback" not in exported.mlir_module()


def test_a_start_that_is_not_finite_names_its_cause():
    with pytest.raises(ValueError, match=r"not finite at the start.*diffusion is 0"):
        conjugate(PATH, np.array(0.0), sigma=0.0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": {"nu": dist.Normal()}}, "names 'nu'"),
        ({"prior": {"mu": stats.norm()}}, "NumPyro distribution"),
        ({"prior": {"mu": dist.Poisson(1.0)}}, "continuous"),
        ({"prior": {"sigma": dist.Uniform(-2.0, -1.0)}}, "outside the parameter's bounds"),
        ({"temperature": 0}, "`temperature`"),
        ({"temperature": [1, 2]}, "`temperature`"),
        ({"method": "gibbs"}, "`method`"),
        ({"chains": 0}, "`chains`"),
        ({"key": 0}, "`key`"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sampled(**options)


def test_an_improper_default_prior_is_refused():
    model = js.SDE(drift, lambda t, y, p: 1.0, {"mu": (0, np.inf)})
    with pytest.raises(ValueError, match="improper"):
        js.laplace(model, PATH)


def observed(params, *arguments, **options):
    return log_density(lambda: js.observe("y", MODEL, params, *arguments, **options), (), {}, {})[0]


def test_observe_adds_each_path_of_a_batch_with_its_own_parameters():
    batch = jax.tree.map(lambda *x: np.stack(x), PATH, unit_steps(-DY))
    expected = stats.norm(1, 2).logpdf(DY).sum() + stats.norm(-3, 2).logpdf(-DY).sum()
    assert observed({"mu": np.array([1.0, -3]), "sigma": 2.0}, batch) == pytest.approx(expected)
    with pytest.raises(ValueError, match="each of the 2 paths"):
        observed({"mu": np.zeros(3), "sigma": 2.0}, batch)
    with pytest.raises(ValueError, match="plate"), numpyro.plate("paths", 2):
        observed(INIT, batch)


def test_observe_calibrates_a_robust_objective(sandwich):
    (mode, cov), holder = sandwich, js.Holder(0.5)
    fit = js.fit(MODEL, SPIKED, holder, init=INIT)
    value = jax.jit(lambda x: observed({"mu": x[0], "sigma": x[1]}, SPIKED, holder, fit=fit))
    for step in 1e-3 * np.array([[1, 0], [0, 1], [1, 1]]):
        fall = 2 * value(mode) - value(mode + step) - value(mode - step)
        assert fall == pytest.approx(step @ np.linalg.solve(cov, step), rel=1e-3)
    for arguments, given_fit, message in [
        ((SPIKED, holder), None, "must be calibrated"),
        ((SPIKED, js.Holder(0.2)), fit, "lam = 0.5"),
        ((PATH, holder), fit, "400 increments"),
    ]:
        with pytest.raises(ValueError, match=message):
            observed(INIT, *arguments, fit=given_fit)


def test_a_key_gives_the_draws_of_release_0_1_0_so_that_its_studies_resume():
    model = js.SDE(
        None, lambda t, y, p: p["a"] + p["b"] * (1 + jnp.sin(3 * y)), {"a": (0.01, 5), "b": (0, 5)}
    )
    path = js.simulate(model, {"a": 1.0, "b": 1.0}, np.linspace(0, 1, 501), 0.0, key=KEY)
    np.testing.assert_allclose(
        js.sample(model, path, key=KEY).theta, [0.98335904, 1.08048376], 1e-6
    )


def test_a_function_of_the_parameters_has_the_quantiles_of_its_draws():
    found = js.sample(MODEL, PATH, init=INIT, key=KEY, draws=20)
    variances = np.asarray(found.draws["sigma"]) ** 2
    derived = found.derive(lambda p: p["sigma"] ** 2, 0.9)
    np.testing.assert_allclose(
        [derived.lower, derived.value, derived.upper], np.quantile(variances, [0.05, 0.5, 0.95])
    )
    assert "effective sample size is under" in found.summary()
    normal = conjugate(PATH)
    assert normal.derive(lambda p: 2 * p["mu"]).stderr == pytest.approx(2 * normal.sd["mu"])
