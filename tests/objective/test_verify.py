"""A wrong rewrite is caught, and a sound one is not accused."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import approx, ou_path

import jaxsde as js
from jaxsde._objective.fast import interleaved

OU, PATH = js.models.ou(), ou_path()
FAULTS = {"value": 1.001, "gradient": 1.01, "information": 1.01, "outer": 1.01}


@pytest.fixture
def plant(monkeypatch):
    def planted(part):
        sound = interleaved.full_pass

        def wrong(*arguments):
            found = sound(*arguments)
            faulty = getattr(found, part) * FAULTS[part]
            shift = 0.01 * jnp.sqrt(found.outer.diagonal()) if part == "gradient" else 0
            return found._replace(**{part: faulty + shift})

        monkeypatch.setattr(interleaved, "full_pass", wrong)
        # New functions, so that nothing compiled before or after shares the fault.
        return js.SDE(lambda *at: OU.drift(*at), OU.diffusion, OU.bounds, start=OU.start)

    return planted


@pytest.mark.parametrize("part", FAULTS)
def test_an_eager_fit_is_made_again_plainly_and_says_so(plant, part):
    right = js.fit(OU, PATH)
    with pytest.warns(js.EstimationWarning) as caught:
        fit = js.fit(plant(part), PATH)
    assert any("plain" in str(each.message) for each in caught) and "plain" in fit.summary()
    assert fit.converged and fit.loglik == approx(right.loglik, abs=1e-6)
    np.testing.assert_allclose(fit.cov, right.cov, rtol=1e-3)


def test_a_batch_gets_a_status_that_names_the_cure(plant):
    model, ys = plant("outer"), np.stack([ou_path(seed).y for seed in range(2)])
    fits, cured = js.batched(
        lambda y: [js.fit(model, js.Path(PATH.t, y), plain=plain) for plain in (False, True)]
    )(ys)
    assert (fits.status == js.Status.REWRITE_FAILED).all() and "plain=True" in fits.message
    assert cured.converged.all()


def test_a_posterior_is_checked_too(plant):
    prior = OU.prior(PATH)
    posterior = js.laplace(plant("information"), PATH, prior=prior)
    assert posterior.converged and posterior.context.fell_back
    np.testing.assert_allclose(posterior.cov, js.laplace(OU, PATH).cov, rtol=1e-3)


class Huber(js.Likelihood):
    def contribution(self, step):
        size = jnp.abs(step.z)
        return -jnp.where(size < 1, size**2 / 2, size - 0.5) - step.log_det / 2


@pytest.mark.parametrize(("x64", "unit"), [(True, 1e-8), (False, 1.0), (False, 1e4)])
def test_kinks_units_and_float32_are_no_fault(x64, unit):
    with jax.enable_x64(x64):
        path = js.Path(np.asarray(PATH.t), unit * np.asarray(PATH.y))
        fit = js.fit(OU, path, Huber())
        assert fit.converged and not fit.context.fell_back
