import jax.numpy as jnp
import numpy as np
import pytest

from jaxsde._optimisation.score_test import score_statistic


@pytest.mark.parametrize("units", [[1, 1, 1], [1e-8, 1, 1e8]])
def test_the_statistic_is_raos_in_any_units(units):
    rng = np.random.default_rng(0)
    scores = (0.2 + rng.normal(size=(200, 3))) @ rng.normal(size=(3, 3))
    total, scaled = scores.sum(0), scores * np.array(units)
    found = score_statistic(lambda theta: scaled @ theta, jnp.zeros(3), jnp.isfinite)
    assert float(found) == pytest.approx(total @ np.linalg.solve(scores.T @ scores, total))
