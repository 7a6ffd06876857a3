"""The Cauchy and Student quasi-likelihoods, and the two estimators built on them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxsde as js
from jaxsde._papers.design import Run
from jaxsde._papers.student_levy import EXAMPLES, Case, levy_study

KEY = jax.random.key(0)
METHODS = "two-step", "exact"
NAMES = "x1", "x2", "sigma", "nu"
MARKOV = js.SDE(
    lambda t, y, p: -p["k"] * jnp.tanh(y),
    lambda t, y, p: p["s"] * (1 + 0.5 / (1 + y**2)),
    {"k": (0, 10), "s": (0.01, 10), "nu": (0.5, 50)},
)
MARKOV_TRUTH = {"k": 2.0, "s": 1.0, "nu": 2.0}


@pytest.fixture(scope="module")
def table(reference):
    return reference("levy")[0]


@pytest.fixture(scope="module")
def regress(table):
    """Fits on the reference path's grid and regressors, which share their compiled code."""

    def fit(y=table["y"], method="two-step", unit=1.0, x2=table["x2"], **options):
        path = js.Path(unit * table["t"], y, {"x1": table["x1"], "x2": x2})
        return js.fit_student_levy(
            path, **{"first": 20 * unit, "period": unit, "method": method} | options
        )

    return fit


def summed(increments):
    return np.r_[0, np.cumsum(increments)]


def noise(table, theta):
    return (table["y"] - theta[0] * table["x1"] - theta[1] * table["x2"]) / theta[2]


def best_nu(residuals):
    def score(nu):
        digammas = special.digamma((nu + 1) / 2) - special.digamma(nu / 2)
        return digammas - np.log1p(residuals**2).mean()

    return optimize.brentq(score, 0.5, 50, xtol=1e-12)


def test_the_reference_path_matches_other_programs(regress, reference):
    fit, values = regress(), reference("levy")[1]
    peer = next(each["levy"] for each in values.values() if "levy" in each)
    assert fit.converged and fit.names == NAMES
    for name, error in peer["stderr"].items():
        assert fit.params[name] == pytest.approx(peer["params"][name], abs=0.1 * error)
        assert fit.stderr[name] == pytest.approx(error, rel=0.01)
    nu = values["scipy_nelder_mead"]["levy_two_step"]["nu"]
    assert fit.params["nu"] == pytest.approx(nu, abs=1e-4)


def test_the_joint_covariance_is_the_papers_plus_the_first_steps_effect_on_nu(regress, table):
    fit = regress()
    (*first, nu), expected = np.asarray(fit.theta), np.zeros((4, 4))
    slopes = np.diff([table["x1"], table["x2"]])[:, :4000] * 200
    expected[:2, :2] = 2 * first[2] ** 2 * np.linalg.inv(slopes @ slopes.T)
    expected[2, 2] = 2 * first[2] ** 2 / 4000
    expected[3, 3] = 4 / (100 * np.subtract(*special.polygamma(1, [nu / 2, (nu + 1) / 2])))
    carry = np.eye(4)
    carry[3, :3] = optimize.approx_fprime(
        first, lambda theta: best_nu(np.diff(noise(table, theta)[::200])), 1e-6
    )
    assert_allclose(fit.cov, carry @ expected @ carry.T, rtol=1e-3, atol=1e-10)


@pytest.mark.slow
def test_the_exact_fit_maximises_the_law_and_reports_its_curvature(regress, table):
    def loglik(theta):
        terms = js.StudentLevy(theta[3], 0.005).log_prob(np.diff(noise(table, theta)))
        return np.sum(np.asarray(terms) - np.log(theta[2]))

    fit = regress(method="exact")
    theta = np.asarray(fit.theta)
    assert fit.converged and fit.n == 20_000
    assert fit.loglik == pytest.approx(loglik(theta), abs=1e-4)
    # Along each axis of the covariance, the fall at 0.1 standard errors is 0.1²/2.
    for axis in 0.1 * np.linalg.cholesky(fit.cov).T:
        up, down = loglik(theta + axis), loglik(theta - axis)
        assert abs(up - down) < 1e-4
        assert 2 * loglik(theta) - up - down == pytest.approx(0.01, rel=0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_units_do_not_matter(regress, table, method, scale):
    theta = np.asarray(regress(method=method).theta)
    assert_allclose(regress(scale * table["y"], method).theta, theta * [*[scale] * 3, 1], 1e-5)
    assert_allclose(regress(method=method, unit=scale).theta, theta / [1, 1, scale, 1], 1e-5)


def test_at_a_coarse_step_the_exact_scale_has_no_bias_and_the_two_step_one_has(regress, table):
    # At ν = 5 and 200 steps to a period, the two-step limit is 0.932 σ.
    sigmas = []
    for key in jax.random.split(KEY, 4):
        y = 3 * summed(js.StudentLevy(5.0, 0.005).sample(key, (20_000,)))
        sigmas.append([regress(y, method).params["sigma"] for method in METHODS])
    two_step, exact = np.mean(sigmas, axis=0) / 3
    assert two_step == pytest.approx(0.932, abs=0.03)
    assert exact == pytest.approx(1, abs=0.02)


def test_the_summary_points_to_the_exact_method_only_when_the_bias_shows(regress):
    def summary(nu, method):
        y = summed(js.StudentLevy(nu, 0.005).sample(KEY, (20_000,)))
        return " ".join(regress(y, method).summary().split())

    assert 'method="exact"' in summary(5.0, "two-step")
    assert 'method="exact"' not in summary(1.0, "two-step")
    assert 'method="exact"' not in summary(5.0, "exact")


@pytest.mark.parametrize("method", METHODS)
def test_light_tails_are_named(regress, method):
    with pytest.warns(js.EstimationWarning, match="tails are too light"):
        fit = regress(summed(np.random.default_rng(0).normal(size=20_000)), method)
    assert fit.status == js.Status.LIGHT_TAILS


@pytest.mark.slow
def test_light_tails_are_named_where_the_two_step_nu_stops_short_of_its_bound(regress):
    y = summed(np.random.default_rng(0).normal(size=20_000))
    fit = regress(y, period=0.2)
    assert fit.status == js.Status.LIGHT_TAILS and fit.params["nu"] < 30


@pytest.mark.parametrize("method", [METHODS[0], pytest.param("exact", marks=pytest.mark.slow)])
def test_mostly_zero_increments_are_named(regress, table, method):
    moves = np.random.default_rng(0).random(20_000) < 0.3
    with pytest.warns(js.EstimationWarning, match="exactly zero"):
        fit = regress(summed(np.diff(table["y"]) * moves), method)
    assert fit.status == js.Status.COLLAPSED


def test_a_regressor_that_rests_during_the_first_step_is_not_identified(regress, table):
    fit = regress(x2=np.maximum(table["t"], 30))
    assert fit.status == js.Status.NOT_IDENTIFIED
    assert [name for name in NAMES if np.isinf(fit.stderr[name])] == ["x2"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": 30}, "3 whole periods of 30, too few"),
        ({"period": 0.0125}, "no multiple of the step"),
        ({"period": 0.001}, "no multiple of the step"),
        ({"period": [1, 2]}, "`period` must be one number"),
        ({"period": 1e-4, "method": "exact"}, "The step is 50 periods"),
        ({"first": 101}, "longer than the data"),
        ({"first": 0.005}, "too few"),
        ({"method": "mle"}, "`method` must be one of"),
        ({"x2": np.ones(20_001)}, "'x2' never changes"),
        ({"y": np.zeros(20_001)}, "constant"),
        ({"y": np.eye(20_001, 2)}, "one series"),
        ({"model": js.SDE(None, lambda t, y, p: 1.0)}, "needs `bounds`"),
    ],
)
def test_refusals(regress, options, message):
    with pytest.raises(ValueError, match=message):
        regress(**options)


def test_refusals_of_data_and_settings(regress, table):
    with pytest.raises(ValueError, match="'x1', 'x2' are collinear"):
        regress(x2=1 - 1e6 * table["x1"])
    with pytest.raises(ValueError, match="even steps"):
        js.fit_student_levy(js.Path(table["t"] ** 2, table["y"]), method="exact")
    with pytest.raises(ValueError, match="name other than"):
        js.fit_student_levy(js.Path(table["t"], table["y"], {"nu": table["x1"]}))
    with pytest.raises(ValueError, match="parameter named 'nu'"):
        js.fit(js.models.ou(), js.Path(table["t"], table["y"]), js.Student(1))
    with jax.enable_x64(False), pytest.raises(ValueError, match="jax_enable_x64"):
        regress(method="exact")


def test_the_index_on_its_volatility(data):
    covariates = {"vix": data / "yahoo-vix.csv"}
    path = js.read(data / "yahoo-sp500.csv", dt="1/21", log=True, covariates=covariates)
    fit = js.fit_student_levy(path, fixed={"nu": 3})
    assert_allclose(fit.theta[:2], [-0.088171, 0.059953], atol=1e-6)


@pytest.fixture(scope="module")
def markov():
    t = np.arange(4001) / 100
    return js.simulate(MARKOV, MARKOV_TRUTH, t, 0.0, key=KEY, noise=js.StudentNoise(2.0))


def markov_parts(path, k, s):
    y = np.asarray(path.y)
    scale = s * (1 + 0.5 / (1 + y[:-1] ** 2))
    return (np.diff(y) + k * np.tanh(y[:-1]) / 100) / scale, np.log(scale)


def cauchy_by_scipy(path, k, s, rows=slice(None)):
    residuals, log_scales = markov_parts(path, k, s)
    return (stats.cauchy.logpdf(residuals, scale=0.01) - log_scales)[rows].sum()


def student_by_scipy(path, k, s, nu):
    """At a period of 1.5, which leaves an unfinished one at the end."""
    residuals, log_scales = (x[:3900].reshape(-1, 150) for x in markov_parts(path, k, s))
    terms = stats.t.logpdf(residuals.sum(1), nu, scale=1.5 / nu**0.5) - log_scales.mean(1)
    return terms.sum()


@pytest.mark.parametrize(
    ("likelihood", "by_scipy"),
    [
        (js.Cauchy(), lambda path, k, s, nu: cauchy_by_scipy(path, k, s)),
        (js.Student(1.5), student_by_scipy),
    ],
    ids=["Cauchy", "Student"],
)
def test_values_and_gradients_with_a_state_dependent_scale(markov, likelihood, by_scipy):
    def objective(theta):
        return js.loglik(MARKOV, dict(zip(MARKOV.names, theta, strict=True)), markov, likelihood)

    theta = np.array([1.5, 1.2, 2.5])
    value, gradient = jax.jit(jax.value_and_grad(objective))(theta)
    assert value == pytest.approx(by_scipy(markov, *theta), rel=1e-10)
    expected = optimize.approx_fprime(theta, lambda x: by_scipy(markov, *x), 1e-7)
    assert_allclose(gradient, expected, rtol=1e-4)


def test_periods_of_a_long_float32_path_are_whole():
    model = js.SDE(None, lambda t, y, p: 1.0, {"nu": (0.5, 50)})
    with jax.enable_x64(False):
        path = js.Path(np.arange(300_001) / 30, np.zeros(300_001))
        value = js.loglik(model, {"nu": 1}, path, js.Student(1))
    assert float(value) == pytest.approx(-10_000 * np.log(np.pi), rel=1e-5)


@pytest.mark.slow
def test_a_float32_batch_of_the_markov_form_keeps_bad_paths_apart(markov):
    def fit(t, y):
        return js.fit_student_levy(js.Path(t, y), model=MARKOV, first=30, init=MARKOV_TRUTH)

    t, y = np.asarray(markov.t), np.asarray(markov.y)
    with jax.enable_x64(False):
        fits = jax.jit(jax.vmap(fit))(np.stack([t, t, t * 1.3]), np.stack([y, y * np.nan, y]))
    status = js.Status
    assert fits.status.tolist() == [status.CONVERGED, status.NOT_FINITE, status.BAD_DATA]
    first = optimize.minimize(
        lambda x: -cauchy_by_scipy(markov, *x, slice(3000)), [2, 1], method="Nelder-Mead", tol=1e-8
    ).x
    nu = best_nu(markov_parts(markov, *first)[0].reshape(-1, 100).sum(1))
    assert_allclose(np.asarray(fits.theta)[0], [*first, nu], rtol=1e-3)


def test_student_serves_other_estimators(markov):
    fixed, nu = {"k": 2.0, "s": 1.0}, best_nu(markov_parts(markov, 2, 1)[0].reshape(-1, 100).sum(1))
    fit = js.multistep(MARKOV, markov, {"nu": 1.5}, 5, js.Student(1), fixed=fixed)
    assert fit.params["nu"] == pytest.approx(nu, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_export_needs_no_host(regress, table, method):
    exported = jax.export.export(jax.jit(lambda y: regress(y, method).theta), platforms=["cuda"])
    assert "callback" not in exported(table["y"]).mlir_module()


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_design_is_its_regressors_plus_student_levy_noise(name):
    case = EXAMPLES[name]._replace(span=2000)
    path = jax.device_get(jax.jit(case.path)(KEY))
    rest = path.y - sum(case.truth[key] * x for key, x in path.covariates.items())
    law = stats.t(case.nu, scale=case.sigma / case.nu**0.5)
    assert stats.kstest(np.diff(rest[::50]), law.cdf).pvalue > 0.01
    v = [50 * dx for dx in path.dx.values()]
    if name == "OU-NIG":
        shocks = (np.diff(v[0]) + v[0][:-1] / 50) / 2
        assert np.median(abs(shocks)) == pytest.approx(
            stats.norminvgauss(0.02, 0, 0, 0.02).ppf(0.75), rel=0.02
        )
    if name == "neuron":
        assert_allclose(50 * np.diff(v[0]), 3 * (v[0] - v[0] ** 3 - v[1])[:-1], atol=1e-6)
        shocks = np.diff(v[1]) - (1.5 * v[0] - v[1] + 0.5)[:-1] / 50
        assert stats.kstest(shocks, stats.norm(0, 2 / 50**0.5).cdf).pvalue > 0.01


@pytest.mark.slow
def test_the_study_shows_the_two_step_bias():
    case = Case(lambda t, key: [], (), 3, 3)
    summary = levy_study(Run(200, KEY), {"noise": case}, ["two-step"])
    sigma = dict(zip(summary.header, summary.rows[0], strict=True))
    assert "sigma tends to 2.6850" in dict(summary.facts)["noise"]
    assert float(sigma["mean"]) == pytest.approx(2.685, abs=4 * float(sigma["s.d."]) / 200**0.5)
    assert float(sigma["coverage"]) < 0.5 and sigma["failed"] == 0
