"""Keys of other kinds than JAX's default."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import jaxsde as js

KEY = jax.random.key(0, impl="rbg")


def test_jumps_come_at_their_rate():
    model, jumps = js.SDE(None, lambda t, y, p: 0.0), js.Jumps(3.0, dist.Delta(1.0))
    counts = np.asarray(js.simulate(model, None, np.arange(4001), 0.0, key=KEY, jumps=jumps).dy)
    assert (counts.mean(), counts.var()) == pytest.approx((3, 3), abs=0.3)


def test_an_error_may_be_a_poisson_count():
    noisy = js.add_noise(js.Path(np.arange(4000), np.zeros(4000)), dist.Poisson(3.0), key=KEY)
    assert float(noisy.y.mean()) == pytest.approx(3, abs=0.12)


def test_exact_cir_has_its_stationary_law_from_a_raw_key():
    params = {"kappa": 1.0, "mean": 1.0, "sigma": 2.5}  # so wide that the draw needs a count
    with jax.default_prng_impl("unsafe_rbg"):
        key, t = jax.random.PRNGKey(0), 20.0 * np.arange(2001)
        path = js.simulate(js.models.cir(), params, t, 1.0, key=key, method="exact")
    assert stats.kstest(path.y[1:], stats.gamma(0.32, scale=3.125).cdf).pvalue > 1e-3
