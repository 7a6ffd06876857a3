"""`fit` with no start, on objectives with many maxima."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import KEY

import jaxsde as js
from jaxsde._papers.hybrid import SINE, SINE_TRUTH, sine_path

SEASONAL = js.SDE(
    lambda t, y, p: p["size"] * jnp.sin(p["frequency"] * t) - p["kappa"] * y,
    lambda t, y, p: p["sigma"],
    {"size": (0, 10), "frequency": (0.1, 20), "kappa": (0, 10), "sigma": (0.01, 10)},
)
SEASONAL_TRUTH = {"size": 2.0, "frequency": 7.0, "kappa": 1.0, "sigma": 1.0}


def seasonal_path(key):
    return js.simulate(SEASONAL, SEASONAL_TRUTH, np.linspace(0, 50, 2501), 0.0, key=key)


@pytest.mark.parametrize(
    ("model", "truth", "make"),
    [(SINE, SINE_TRUTH, sine_path), (SEASONAL, SEASONAL_TRUTH, seasonal_path)],
    ids=["frequency in the diffusion", "frequency in the drift"],
)
@pytest.mark.slow
@pytest.mark.optimised
def test_the_search_climbs_higher_than_the_truth(model, truth, make):
    # No false maximum is as high as the truth, and the global one is higher.
    def excess(key):
        path = make(key)
        return js.fit(model, path).loglik - js.loglik(model, truth, path)

    assert js.batched(excess)(jax.random.split(KEY, 24)).min() > 0
