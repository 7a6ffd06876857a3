"""MpCN's step leaves known laws invariant, and its kernel keeps NumPyro's contract."""

import functools
import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro.infer import MCMC
from scipy import stats

import jaxsde as js
from jaxsde._bayes import mpcn

CHAINS, STEPS = 4000, 25
MEAN, COV = np.array([0.5, -0.3]), np.array([[1.0, 0.8], [0.8, 1.5]])
# Each target's potential, exact draws, and the law of its first coordinate.
TARGETS = {
    "correlated normal": (
        lambda x: (x - MEAN) @ np.linalg.inv(COV) @ (x - MEAN) / 2,
        stats.multivariate_normal(MEAN, COV).rvs(CHAINS, random_state=0),
        stats.norm(0.5),
    ),
    "heavy-tailed t": (
        lambda x: 1.75 * jnp.log1p(x @ x / 1.5),
        stats.multivariate_t(np.zeros(2), df=1.5).rvs(CHAINS, random_state=0),
        stats.t(1.5),
    ),
    "constrained": (
        lambda x: (x - jnp.log(x)).sum(),  # NaN off the positive quadrant
        stats.gamma(2).rvs((CHAINS, 2), random_state=0),
        stats.gamma(2),
    ),
}
PLAIN = mpcn.Tuning(np.zeros(2), np.eye(2), np.eye(2), np.array(0.8))
SKEW = np.array([[1.5, 0.0], [0.7, 0.6]])
WHITENED = mpcn.Tuning(np.array([1.0, 0.5]), SKEW, np.linalg.inv(SKEW), np.array(0.3))


@functools.cache
def shocks_for(nu):
    return jax.jit(lambda key: mpcn.draw_shocks(key, 2, nu, (CHAINS, STEPS)))(jax.random.key(0))


def many_chains(potential):
    """Compiled afresh, so that a patched `log_reference` takes effect."""

    def chain(start, shocks, tuning, nu):
        def advance(point, shock):
            return mpcn.mpcn_step(potential, point, shock, tuning, nu)[0], None

        return jax.lax.scan(advance, mpcn.Point(start, potential(start)), shocks)[0].position

    return jax.jit(jax.vmap(chain, (0, 0, None, None)))


@pytest.mark.parametrize("name", TARGETS)
@pytest.mark.parametrize("corrected", [True, False])
def test_a_target_is_invariant_only_with_the_correction(name, corrected, monkeypatch):
    potential, starts, marginal = TARGETS[name]
    if not corrected:
        monkeypatch.setattr(mpcn, "log_reference", lambda x, nu: 0.0)
    run = many_chains(potential)
    for nu, tuning in (2.0, PLAIN), (0.0, PLAIN), (0.7, WHITENED):
        ends = np.asarray(run(starts, shocks_for(nu), tuning, nu))
        p_value = stats.kstest(ends[:, 0], marginal.cdf).pvalue
        if corrected:
            assert (ends != starts).any(1).mean() > 0.95
            assert p_value > 1e-3
        else:
            assert p_value < 1e-10


@pytest.mark.parametrize("nu", [2.0, 0.0, 0.7])
def test_shocks_have_their_laws(nu):
    normal, gamma, log_uniform = (np.asarray(x)[:, 0] for x in shocks_for(nu))
    assert stats.kstest(normal.ravel(), "norm").pvalue > 1e-3
    assert stats.kstest(gamma, stats.gamma(nu / 2 + 1).cdf).pvalue > 1e-3
    assert stats.kstest(np.exp(log_uniform), "uniform").pvalue > 1e-3


@given(st.integers(0, 10**6), st.floats(0.1, 10), st.floats(0.05, 0.95))
def test_the_proposal_is_the_published_one(seed, nu, rho):
    rng = np.random.default_rng(seed)
    x, w, gamma = 3 * rng.normal(size=2), rng.normal(size=2), rng.gamma(nu / 2 + 1)
    r = (nu / 2 + x @ x / 2) / gamma
    expected = np.sqrt(rho) * x + np.sqrt((1 - rho) * r) * w
    g = stats.multivariate_t(np.zeros(2), df=nu).logpdf
    shocks = mpcn.Shocks(w, gamma, 0.0)
    proposal, correction = jax.jit(mpcn.propose)(x, shocks, PLAIN._replace(rho=rho), nu)
    np.testing.assert_allclose(proposal, expected, rtol=1e-10)
    np.testing.assert_allclose(correction, g(x) - g(expected), atol=1e-10)


def test_a_chain_leaves_a_traced_start_outside_the_support():
    run = many_chains(TARGETS["constrained"][0])
    ends = run(np.full((CHAINS, 2), -0.1), shocks_for(2.0), PLAIN, 2.0)
    assert (np.asarray(ends) > 0).all(1).mean() > 0.9


def conjugate(heads):
    """The posterior is Beta(2 + heads, 13 − heads), and a distant, narrow normal."""
    share = numpyro.sample("share", dist.Beta(2.0, 3.0))
    numpyro.sample("far", dist.Normal(30.0, 0.01))
    numpyro.deterministic("odds", share / (1 - share))
    numpyro.sample("heads", dist.Binomial(10, share), obs=heads)


@pytest.fixture(scope="module", params=["sequential", "vectorized"])
def finished(request):
    options = {"num_chains": 2, "chain_method": request.param, "progress_bar": False}
    mcmc = MCMC(js.MpCN(conjugate), num_warmup=1000, num_samples=4000, **options)
    mcmc.run(jax.random.key(0), 7, extra_fields=("potential_energy", "accept_prob"))
    return mcmc


def test_a_constrained_model_is_sampled(finished):
    draws = jax.device_get(finished.get_samples(group_by_chain=True))
    assert draws["share"].shape == (2, 4000)
    assert stats.kstest(draws["share"][:, ::10].ravel(), stats.beta(9, 6).cdf).pvalue > 1e-3
    assert stats.kstest(draws["far"][:, ::10].ravel(), stats.norm(30, 0.01).cdf).pvalue > 1e-3
    np.testing.assert_allclose(draws["odds"], draws["share"] / (1 - draws["share"]))
    assert not np.isin(draws["share"][0], draws["share"][1]).any()


def test_extra_fields_describe_the_chain(finished):
    draws, extra = jax.device_get((finished.get_samples(), finished.get_extra_fields()))
    share = draws["share"]
    log_density = stats.beta(9, 6).logpdf(share) + stats.norm(30, 0.01).logpdf(draws["far"])
    assert np.ptp(extra["potential_energy"] + log_density + np.log(share * (1 - share))) < 1e-6
    assert extra["accept_prob"].mean() == pytest.approx((np.diff(share) != 0).mean(), abs=0.02)


def test_arviz_reads_a_run(finished):
    arviz = pytest.importorskip("arviz")
    data = arviz.from_numpyro(finished, log_likelihood=True)
    assert data.log_likelihood["heads"].shape == (2, 4000)
    assert float(arviz.ess(data)["far"]) > 1000
    assert float(arviz.rhat(data)["share"]) < 1.01


def test_a_run_can_be_pickled(finished):
    copy = pickle.loads(pickle.dumps(finished))
    assert copy.sampler.model is conjugate
    np.testing.assert_array_equal(copy.get_samples()["far"], finished.get_samples()["far"])


def test_a_potential_resumes_after_its_warm_up_with_the_tuning_frozen():
    kernel = js.MpCN(potential_fn=lambda z: (((z["x"] - 50) / np.array([0.1, 10])) ** 2).sum() / 2)
    mcmc = MCMC(kernel, num_warmup=1000, num_samples=3000, progress_bar=False)
    mcmc.warmup(jax.random.key(0), init_params={"x": np.zeros(2)})
    runs = []
    for seed in 1, 1, 2:
        mcmc.run(jax.random.key(seed))
        runs.append(np.asarray(mcmc.get_samples()["x"]))
    np.testing.assert_array_equal(runs[0], runs[1])
    assert (runs[0] != runs[2]).mean() > 0.99
    np.testing.assert_allclose(runs[0].std(0), [0.1, 10], rtol=0.1)
    before, after = mcmc.post_warmup_state.adapt_state, mcmc.last_state.adapt_state
    jax.tree.map(np.testing.assert_array_equal, before.tuning, after.tuning)


def test_the_plain_kernel_learns_nothing():
    kernel = js.MpCN(potential_fn=lambda x: x @ x / 2, adapt=False, nu=0)
    mcmc = MCMC(kernel, num_warmup=100, num_samples=8000, progress_bar=False)
    mcmc.run(jax.random.key(0), init_params=np.ones(2))
    jax.tree.map(np.testing.assert_array_equal, mcmc.last_state.adapt_state.tuning, PLAIN)
    assert np.var(np.asarray(mcmc.get_samples())) == pytest.approx(1, abs=0.15)


def test_parallel_chains_in_float32():
    code = """
import jax
jax.config.update("jax_num_cpu_devices", 2)
import jaxsde as js, numpy as np, numpyro, numpyro.distributions as dist
kernel = js.MpCN(lambda: numpyro.sample("x", dist.Exponential(0.5)))
mcmc = numpyro.infer.MCMC(
    kernel, num_warmup=500, num_samples=8000, num_chains=2, progress_bar=False
)
mcmc.run(jax.random.key(0))
draws = np.asarray(mcmc.get_samples(group_by_chain=True)["x"])
print(mcmc.chain_method, draws.dtype, *draws.mean(1))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    method, dtype, *means = done.stdout.split()
    assert (method, dtype) == ("parallel", "float32")
    assert means[0] != means[1]
    np.testing.assert_allclose(np.array(means, float), 2, atol=0.15)


@pytest.mark.parametrize(
    ("options", "start", "message"),
    [
        ({}, -1.0, "not finite at the start"),
        ({}, None, "init_params"),
        ({"nu": 0, "adapt": False}, 0.0, "never leave"),
        ({"nu": -1}, 1.0, "`nu`"),
        ({"rho": 1}, 1.0, "`rho`"),
        ({"model": conjugate}, 1.0, "exactly one"),
    ],
)
def test_bad_options_and_starts_are_named(options, start, message):
    with pytest.raises(ValueError, match=message):
        kernel = js.MpCN(potential_fn=jnp.sqrt, **options)
        kernel.init(jax.random.key(0), 10, start, (), {})
