"""Simulation: schemes, jumps, errors of observation, and Diffrax."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxsde as js

KEY = jax.random.key(0)
UNIT = js.SDE(None, lambda t, y, p: 1.0)
STILL = js.SDE(None, lambda t, y, p: 0.0)
GROWING = {"mu": 0.3, "sigma": 0.6}
ROOT = np.array([[1.0, 0.0, 0.5], [-0.6, 0.8, 0.2]])
LONG = np.arange(40_001) / 4


def many(count, model, params, t, y0, **options):
    def one(key):
        return js.simulate(model, params, t, y0, key=key, **options).y

    return np.asarray(jax.jit(jax.vmap(one))(jax.random.split(KEY, count)))


@pytest.mark.parametrize(("method", "order"), [("euler", 0.5), ("milstein", 1.0)])
def test_strong_order(method, order):
    errors = []
    for t in np.linspace(0, 1, 17), np.linspace(0, 1, 257):
        # The same keys give every model the same Brownian motion.
        exact = np.exp(0.3 - 0.6**2 / 2 + 0.6 * many(2000, UNIT, None, t, 0.0)[:, -1])
        found = many(2000, js.models.gbm(), GROWING, t, 1.0, method=method)[:, -1]
        errors.append(np.abs(found - exact).mean())
    assert np.log(errors[0] / errors[1]) / np.log(16) == pytest.approx(order, abs=0.05)


def test_uneven_steps_substeps_time_and_covariates_follow_eulers_recursion():
    model = js.SDE(
        lambda t, y, p, x: t - p["k"] * y + x["u"],
        lambda t, y, p, x: 1 + x["u"] * jnp.cos(y),
        covariates=["u"],
    )
    t, u = np.array([1.0, 1.2, 2.0, 2.1]), np.array([0.3, -0.5, 0.8, 9.0])
    fine = np.interp(np.arange(10) / 3, np.arange(4), t)
    shocks = np.asarray(js.simulate(UNIT, None, fine, 0.0, key=KEY).dy)
    y = [0.4]
    for now, h, x, shock in zip(fine, np.diff(fine), np.repeat(u, 3), shocks, strict=False):
        y.append(y[-1] + (now - 2 * y[-1] + x) * h + (1 + x * np.cos(y[-1])) * shock)
    path = js.simulate(model, {"k": 2.0}, t, 0.4, key=KEY, substeps=3, covariates={"u": u})
    assert_allclose(path.y, y[::3])
    assert_allclose(path.dy, np.diff(y[::3]))
    assert_array_equal(path.covariates["u"], u)


@pytest.mark.parametrize(
    ("root", "square"), [(ROOT, ROOT @ ROOT.T), (np.array([1.0, 0.5]), np.diag([1, 0.25]))]
)
def test_the_covariance_of_two_states(root, square):
    path = js.simulate(js.SDE(None, lambda t, y, p: root), None, LONG, np.zeros(2), key=KEY)
    assert_allclose(4 * np.cov(np.transpose(path.dy)), square, atol=0.035)


def cir_law(y, h, kappa, mean, sigma):
    scale = sigma**2 * -np.expm1(-kappa * h) / (4 * kappa)
    return stats.ncx2(4 * kappa * mean / sigma**2, y * np.exp(-kappa * h) / scale, scale=scale)


@pytest.mark.parametrize("sigma", [0.3, 1.5, 3.0])
def test_exact_cir_steps_follow_the_noncentral_chi_square_law(sigma):
    params = {"kappa": 2.0, "mean": 0.5, "sigma": sigma}
    y = np.asarray(js.simulate(js.models.cir(), params, LONG, 0.2, key=KEY, method="exact").y)
    assert y.min() > 0
    assert stats.kstest(cir_law(y[:-1], 0.25, **params).cdf(y[1:]), "uniform").pvalue > 0.01


def test_exact_geometric_brownian_motion_is_lognormal():
    y = many(20_000, js.models.gbm(), GROWING, [0, 1, 4], 2.0, method="exact")[:, -1]
    assert stats.kstest(y, stats.lognorm(1.2, scale=2 * np.exp(4 * 0.12)).cdf).pvalue > 0.01


def test_cir_from_zero_stays_positive_and_the_bias_of_reflection_shrinks_with_the_step():
    params = {"kappa": 2.0, "mean": 0.5, "sigma": 1.7}  # which can reach zero

    def bias(method, t):
        path = js.simulate(js.models.cir(), params, t, 0.0, key=KEY, substeps=50, method=method)
        y = np.asarray(path.y)
        assert y[1:].min() > 0
        return y.mean() - 0.5

    assert 0 < bias("euler", LONG) < bias("euler", 10 * LONG) / 2
    assert abs(bias("milstein", LONG)) < 0.025


def test_two_walls_reflect_steps_of_any_length():
    model = js.SDE(None, lambda t, y, p: 20.0, domain=(1, 3))
    y = js.simulate(model, None, LONG, 2.0, key=KEY).y
    assert stats.kstest(y, stats.uniform(1, 2).cdf).pvalue > 0.01


def test_jumps_are_poisson_in_each_step_whether_or_not_the_rate_is_traced():
    t = np.r_[0, np.cumsum(np.tile([0.1, 1.0], 5000))]

    def counts(rate):
        return js.simulate(STILL, None, t, 0.0, key=KEY, jumps=js.Jumps(rate, dist.Delta(1.0))).dy

    found = np.asarray(counts(2.0))
    for column, mean in zip(found.reshape(-1, 2).T, (0.2, 2.0), strict=True):
        observed = np.bincount(np.minimum(column, 3).astype(int))
        expected = np.diff(stats.poisson(mean).cdf([-1, 0, 1, 2, np.inf]))
        assert stats.chisquare(observed, 5000 * expected).pvalue > 0.01
    assert_array_equal(jax.jit(counts)(2.0), found)


@pytest.mark.parametrize(
    ("size", "law"), [(3.0, stats.norm(0, 3)), (dist.Gamma(2.0, 4.0), stats.gamma(2, scale=0.25))]
)
def test_jump_sizes_in_two_states(size, law):
    dy = np.asarray(js.simulate(STILL, None, LONG, [0, 0], key=KEY, jumps=js.Jumps(0.08, size)).dy)
    assert_array_equal(dy[:, 0] != 0, dy[:, 1] != 0)
    sizes = dy[dy[:, 0] != 0]
    assert abs(np.corrcoef(sizes.T)[0, 1]) < 4 / np.sqrt(len(sizes))
    assert stats.kstest(sizes.ravel(), law.cdf).pvalue > 0.01


def test_jumps_leave_the_brownian_motion_as_it_was():
    def path(model, jumps):
        return js.simulate(model, None, np.arange(50), 0.0, key=KEY, jumps=jumps).y

    jumps = js.Jumps(0.5, 2.0)
    assert_allclose(path(UNIT, jumps), path(UNIT, None) + path(STILL, jumps), atol=1e-12)


def test_spikes_displace_whole_observations_and_do_not_persist():
    clean = js.Path(LONG, np.c_[LONG, -LONG])
    spiked = js.add_spikes(clean, 0.05, np.array([1.0, 3.0]), key=KEY)
    errors = np.asarray(spiked.y) - np.asarray(clean.y)
    hit = errors[:, 0] != 0
    assert_array_equal(hit, errors[:, 1] != 0)
    assert stats.binomtest(int(hit.sum()), len(hit), 0.05).pvalue > 0.01
    assert stats.kstest((errors[hit] / [1, 3]).ravel(), "norm").pvalue > 0.01
    assert_allclose(spiked.dy, np.diff(spiked.y, axis=0), atol=1e-10)


def test_noise_has_its_law_and_gives_increments_a_correlation_of_minus_one_half():
    noisy = js.add_noise(js.Path(LONG, 0 * LONG), dist.Laplace(0.0, 2.0), key=KEY)
    dy = np.asarray(noisy.dy)
    assert stats.kstest(noisy.y, stats.laplace(0, 2).cdf).pvalue > 0.01
    assert np.corrcoef(dy[1:], dy[:-1])[0, 1] == pytest.approx(-0.5, abs=0.02)


@pytest.mark.parametrize("method", ["euler", "milstein", "exact"])
def test_gradients_match_finite_differences(method):
    # A gamma draw is differentiated through its quantile, which a fixed key does not follow.
    model = js.models.ou() if method == "exact" else js.models.cir()

    @jax.jit
    @jax.value_and_grad
    def end(theta):
        params, t = dict(zip(model.names, theta, strict=False)), np.linspace(0, 1, 21)
        jumps = js.Jumps(5.0, theta[4])
        return js.simulate(model, params, t, theta[3], key=KEY, method=method, jumps=jumps).y[-1]

    theta = np.array([1.5, 1.0, 0.4, 0.7, 0.1])
    rises = np.array([end(theta + d)[0] - end(theta - d)[0] for d in 1e-6 * np.eye(5)])
    assert np.all(rises != 0)
    assert_allclose(end(theta)[1], rises / 2e-6, rtol=1e-6)


def test_float32_keeps_increments_far_below_the_level():
    with jax.enable_x64(False):
        path = js.simulate(UNIT, None, 1e-6 * np.arange(5001), 1e6, key=KEY)
    assert path.dy.dtype == np.float32
    assert stats.kstest(np.asarray(path.dy, float), stats.norm(0, 1e-3).cdf).pvalue > 0.01


def test_other_values_trace_nothing_and_export_needs_no_host():
    traces, counts = [], []
    model = js.SDE(None, lambda t, y, p: traces.append(t) or p["s"], {"s": (0, 9)})

    def run(s, key):
        return js.simulate(model, {"s": s}, [0, 1, 2], s, key=key, jumps=js.Jumps(s, s)).y

    for s in 1.0, 2.0:
        run(s, jax.random.key(int(s)))
        counts.append(len(traces))
    assert counts[0] == counts[1] > 0
    exported = jax.export.export(jax.jit(run), platforms=["cuda"])(1.0, KEY)
    assert "callback" not in exported.mlir_module()


@pytest.mark.parametrize(
    ("root", "y0", "noises"),
    [
        (np.array(0.5), np.array(1.0), ()),
        (np.array([1.0, 0.5]), np.ones(2), (2,)),
        (ROOT, np.ones(2), (3,)),
        (ROOT[:1], np.array(1.0), (3,)),
    ],
    ids=["scalar", "diagonal", "matrix", "one state, three noises"],
)
def test_diffrax_solves_the_same_equation(root, y0, noises):
    model = js.SDE(
        lambda t, y, p, x: x["u"] - p["k"] * y,
        lambda t, y, p, x: root * jnp.cos(y.sum()),
        covariates=["u"],
    )
    t = np.linspace(0, 1, 9)
    w = np.cumsum(np.random.default_rng(0).normal(0, 0.3, (9, *noises)), axis=0)
    brownian = diffrax.LinearInterpolation(jnp.asarray(t), jnp.asarray(w))
    terms = js.to_diffrax(model, brownian, covariates=lambda t: {"u": 3 * t})
    y = y0
    for now, dw in zip(t, np.diff(w, axis=0), strict=False):
        shock = (root @ dw).reshape(y0.shape) if root.ndim == 2 else root * dw
        y = y + (3 * now - 2 * y) / 8 + np.cos(y.sum()) * shock
    solved = diffrax.diffeqsolve(terms, diffrax.Euler(), 0, 1, 1 / 8, y0, {"k": 2.0}, max_steps=8)
    assert_allclose(solved.ys[0], y)


FLAT = [0, 1, 2], np.zeros(3)


def run(model=UNIT, params=None, y0=0.0, **options):
    return js.simulate(model, params, [0, 1, 2], y0, **{"key": KEY} | options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run(key=0), "`key` must be"),
        (lambda: run(substeps=0), "`substeps` must be"),
        (lambda: run(method="heun"), "`method` must be one of"),
        (lambda: run(method="exact"), "no exact `transition`"),
        (lambda: run(y0=[0, 0], method="milstein"), "scalar state"),
        (lambda: run(noise=js.CauchyNoise(), method="milstein"), "Brownian noise"),
        (lambda: run(js.models.gbm(), GROWING, -1.0), "`y0` must be"),
        (lambda: run(js.models.gbm(), {"mu": 1}, 1.0), "sigma"),
        (lambda: run(js.SDE(None, lambda t, y, p, x: 1.0, covariates="u")), "covariates 'u'"),
        (lambda: run(jumps=js.Jumps(1, np.ones(2))), "do not suit a state"),
        (lambda: js.Jumps(-1, 1), "`rate` must be"),
        (lambda: js.Jumps([1, 2], 1), "`rate` must be one number"),
        (lambda: js.Jumps(1, stats.norm()), "NumPyro distribution"),
        (lambda: js.Jumps(1, dist.Normal), "NumPyro distribution"),
        (lambda: js.add_spikes(js.Path(*FLAT), 1.5, 1, key=KEY), "`probability` must be"),
        (lambda: js.add_spikes(js.Path(*FLAT), [0.1, 0.2], 1, key=KEY), "one number"),
        (lambda: js.add_noise(js.Path(*FLAT), -1, key=KEY), "`size` must be"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
