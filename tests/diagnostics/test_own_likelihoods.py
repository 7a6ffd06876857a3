"""Checks that assume the library's likelihoods leave a user's alone."""

import jax.numpy as jnp
import numpy as np
import pytest
from support import KEY, approx, brownian_with_jumps

import jaxsde as js


class Truncated(js.Likelihood):
    def contribution(self, step):
        return jnp.where(abs(step.dy) < 0.2, step.log_phi - step.log_det / 2, 0.0)


class Velocity(js.Likelihood):
    def contribution(self, step):
        sigma = step.params["sigma"]
        return -(((step.dy - step.drift * step.h)[1] / sigma) ** 2) / step.h / 2 - jnp.log(sigma)


class Renamed(js.Gaussian):
    pass


@pytest.mark.filterwarnings("error::jaxsde.EstimationWarning")
def test_a_contrast_that_drops_jumps_is_not_warned_of_them():
    (path, where), model = brownian_with_jumps(), js.models.brownian()
    fit = js.fit(model, path, Truncated(), fixed={"mu": 0})
    assert fit.params["sigma"] ** 2 == approx(np.mean(np.delete(path.dy, where) ** 2) * 1000)
    for result in fit, js.diagnose(model, path, fit):
        assert "were left out" in " ".join(result.summary().split())
    with pytest.warns(js.EstimationWarning, match="jumpy"):
        js.fit(model, path, Renamed(), fixed={"mu": 0})


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("root", [[[0.0], [1.0]], [0.0, 1.0]], ids=["one noise", "a zero"])
def test_a_singular_diffusion_that_the_contrast_never_inverts_is_fitted(root):
    model = js.SDE(
        lambda t, y, p: jnp.stack([y[1], -p["k"] * y[0] - y[1]]),
        lambda t, y, p: p["sigma"] * jnp.array(root),
    )
    truth = {"k": 4.0, "sigma": 1.0}
    path = js.simulate(model, truth, np.arange(2001) / 100, [0.0, 0.0], key=KEY)
    fit = js.fit(model, path, Velocity(), init=truth)
    (x, v), dv = np.asarray(path.y)[:-1].T, np.asarray(path.dy)[:, 1]
    assert fit.converged and fit.params["k"] == approx(-x @ (100 * dv + v) / (x @ x))
    assert "not tested" in fit.summary() and fit.to_dict()["diagnostics"] is None
    with pytest.raises(ValueError, match="singular"):
        js.diagnose(model, path, fit)
