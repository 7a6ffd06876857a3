"""On generated models, every form of the objective and every way to call a fit agree."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from generated import case
from support import approx, ou_path

import jaxsde as js
from jaxsde._compiler.hosted import hosted
from jaxsde._objective.problem import Problem


def seeds(quick, slow):
    return [*quick, *(pytest.param(seed, marks=pytest.mark.slow) for seed in slow)]


def passes(problem, theta):
    scaled = problem.scaled()
    objective = scaled.objective
    whole, rough = objective.derivatives(theta), objective.derivatives(theta, objective.stride)
    return [scaled.restore(whole), rough[1:]]


@pytest.mark.parametrize("seed", seeds([0, 1, 2, 4, 6, 7], [3, 5, *range(8, 23)]))
def test_the_fast_objective_is_the_plain_one(seed):
    model, path, likelihood, options = case(seed)
    problem = Problem.build(model, path, likelihood, **options)
    theta = problem.layout.pack(problem.init, free_only=True)
    plain, traced = eqx.filter_jit(lambda x: (passes(x.plainly(), theta), passes(x, theta)))(
        problem
    )
    eager = hosted(passes)(problem, theta)
    assert plain[0].value == approx(js.loglik(model, problem.params(theta), path, likelihood))
    for found in traced, eager:
        for ours, wanted in zip(*map(jax.tree.leaves, (found, plain)), strict=True):
            np.testing.assert_allclose(ours, wanted, rtol=1e-8, atol=1e-10 * abs(wanted).max())


def assert_agree(first, *others):
    stderr = np.where(first.standard_errors() > 0, first.standard_errors(), 1)
    for other in others:
        assert other.status == first.status
        assert np.abs((other.theta - first.theta) / stderr).max() < 0.01
        np.testing.assert_allclose(other.standard_errors(), first.standard_errors(), rtol=0.01)


def three_ways(model, path, likelihood, options):
    eager = js.fit(model, path, likelihood, **options)
    assert eager.converged and not eager.context.fell_back
    traced = jax.jit(lambda path: js.fit(model, path, likelihood, **options))(path)
    assert_agree(eager, traced, js.fit_each(model, [path], likelihood, **options)[0])
    assert eager.steps == traced.steps


@pytest.mark.parametrize("seed", seeds([0], range(1, 8)))
def test_eager_traced_and_batched_fits_agree(seed):
    three_ways(*case(seed))


@pytest.mark.parametrize("seed", seeds([], [4, 24]))
def test_they_agree_with_a_hidden_state(seed):
    three_ways(*case(seed, hidden=True))


@pytest.mark.parametrize("seed", seeds([2, 3], [0, 1, 5, 6, 8]))
def test_names_the_origin_of_time_and_the_sign_of_the_state_do_not_matter(seed):
    model, path, likelihood, options = case(seed)
    names = {"c": "mean", "s": "kappa"}

    def renamed(values):
        return values and {names[name]: x for name, x in values.items()}

    def moved(function, sign):
        return lambda t, y, p, x: sign * function(t - 64, -y, {"c": p["mean"], "s": p["kappa"]}, x)

    other = js.SDE(
        moved(model.drift, -1), moved(model.diffusion, 1), renamed(model.bounds), model.covariates
    )
    mirrored = path.replace(t=np.asarray(path.t) + 64, y=-path.y)
    first = js.fit(model, path, likelihood, **options)
    second = js.fit(other, mirrored, likelihood, **{k: renamed(x) for k, x in options.items()})
    assert_agree(first, second)
    found = [fit.to_dict() for fit in (first, second)]
    assert [len(found[0][kind]) - len(found[1][kind]) for kind in ("warnings", "notes")] == [0, 0]


class Pairs(js.Likelihood):
    def contribution(self, step):
        return step.log_phi - step.log_det / 2

    def terms_of(self, stepper, params, rows):
        z, log_det = stepper.map(lambda step: (step.z, step.log_det), params, rows)
        return -((z + jnp.roll(z, 1)) ** 2 / 2 + log_det) / 2


class AfterBurnIn(js.Gaussian):
    def counted_terms(self, rows):
        return rows.valid & (jnp.arange(len(rows.h)) >= 300)


@pytest.mark.parametrize("likelihood", [Pairs(), AfterBurnIn()], ids=["terms", "their mask"])
def test_a_likelihood_that_spans_steps_sees_them_in_order(likelihood):
    model, path = js.models.ou(), ou_path()
    fit = js.fit(model, path, likelihood)
    value, slopes = jax.value_and_grad(lambda p: js.loglik(model, p, path, likelihood))(fit.params)
    assert fit.converged and not fit.context.fell_back and fit.loglik == approx(value)
    assert all(abs(slopes[name] * fit.stderr[name]) < 1e-4 for name in slopes)
