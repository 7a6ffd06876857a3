"""A flat start uses up the readings that pin the state down, whatever the first row shows."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import OU, approx, ou_path

import jaxsde as js
from jaxsde._objective.problem import Problem

RNG = np.random.default_rng(0)
PARAMS = {"q": np.array([0.1, 0.05]), "e": 0.2}
REGRESSION = js.SDE(None, lambda t, y, p: p["q"]).with_observation(
    js.Observation(lambda t, y, p, x: y[0] + y[1] * x["x"], lambda t, y, p: p["e"]), states=2
)


def dense(y, x, used_up):
    """By the readings' joint covariance, with the first state integrated out over a flat law."""

    def marginal(count):
        weights, times = np.c_[np.ones(count), x[:count]], np.arange(count)
        cov = (weights * PARAMS["q"] ** 2) @ weights.T * np.minimum.outer(times, times)
        inverse = np.linalg.inv(cov + PARAMS["e"] ** 2 * np.eye(count))
        normal, pull = weights.T @ inverse @ weights, weights.T @ inverse @ y[:count]
        square = y[:count] @ inverse @ y[:count] - pull @ np.linalg.solve(normal, pull)
        logs = np.linalg.slogdet(normal)[1] - np.linalg.slogdet(inverse)[1]
        return -(square + logs + count * np.log(2 * np.pi)) / 2

    return marginal(len(y)) - marginal(used_up)


@pytest.mark.parametrize(("first", "used_up"), [([], 2), ([0, 0, 0], 4), ([2, 2], 3), ([1e-4], 2)])
def test_a_dynamic_regression_has_its_dense_likelihood(first, used_up):
    x = np.r_[first, RNG.normal(size=30 - len(first))]
    y = 10 + 5 * x + RNG.normal(0, 0.3, 30)
    path = js.Path(np.arange(30), y, {"x": x})
    traced = jax.jit(lambda path: js.loglik(REGRESSION, PARAMS, path))(path)
    assert [js.loglik(REGRESSION, PARAMS, path), traced] == approx([dense(y, x, used_up)] * 2, 1e-6)


def test_a_covariate_that_never_varies_leaves_a_mix_unknown():
    path = js.Path(np.arange(30), RNG.normal(size=30), {"x": np.full(30, 3.0)})
    with pytest.raises(ValueError, match="A mix of the hidden states cannot be observed"):
        js.loglik(REGRESSION, PARAMS, path)


@pytest.mark.parametrize("level", [10.0, -1e4])
def test_a_reading_that_is_flat_far_from_the_data_is_no_obstacle(level):
    def clipped(t, y, p):
        return jnp.clip(y, *sorted([level / 2, level * 2]))

    path, params = ou_path().replace(y=ou_path().y + level), OU | {"mean": level + 1}
    found, wanted = (
        js.loglik(
            js.models.ou().with_observation(js.Observation(value, lambda *_: 0.1)), params, path
        )
        for value in (clipped, None)
    )
    assert found == approx(wanted, 1e-6)


def test_a_lam_of_zero_has_no_gate_even_if_it_is_traced():
    model, params = js.models.ou().with_error(), OU | {"error": 0.1}
    path = js.add_spikes(ou_path(), 0.03, 3.0, key=jax.random.key(0))
    traced = jax.jit(lambda lam: js.loglik(model, params, path, js.Holder(lam)))
    assert traced(0.0) == approx(js.loglik(model, params, path, js.Holder(0.0)), 1e-12)
    assert traced(1e-9) > traced(0.0) + 100


@pytest.mark.parametrize("model", [js.models.ou().with_error(), js.models.ou().with_jumps()])
@pytest.mark.slow
def test_the_predictive_density_is_the_default_likelihood(model):
    class Predictive(js.Likelihood):
        def contribution(self, step):
            return step.predictive.log_density

    params = OU | dict.fromkeys(model.names[3:], 0.1)
    problem = Problem.build(model, ou_path(), js.Gaussian())
    terms = Predictive().terms_of(problem.stepper, params, problem.rows)
    assert terms[problem.rows.valid].sum() == approx(js.loglik(model, params, ou_path()), 1e-10)
