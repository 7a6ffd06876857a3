"""The fast forms for filters and for the moment scheme, against the plain objective."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from generated import case
from support import KEY, OU, TIMES, ou_path

import jaxsde as js
from jaxsde._compiler.hosted import hosted
from jaxsde._estimation.maximum import start_of
from jaxsde._objective.fast import scoring
from jaxsde._objective.problem import Problem

NOISY = js.models.ou().with_error()
READ = js.Path(TIMES, ou_path().y + 0.1 * np.random.default_rng(1).normal(size=len(TIMES)))


def derivatives(problem, theta):
    scaled = problem.scaled()
    return scaled.restore(scaled.objective.derivatives(theta))


def assert_same_pass(problem, first_order, second_order):
    """In units of the scores' spread, so that every parameter counts alike."""
    theta = problem.layout.pack(problem.init, free_only=True)
    plain = eqx.filter_jit(derivatives)(problem.plainly(), theta)
    ours, unit = hosted(derivatives)(problem, theta), np.sqrt(np.diag(plain.outer))
    assert abs(ours.value - plain.value) < first_order * len(problem.path.t)
    assert np.abs((ours.gradient - plain.gradient) / unit).max() < 100 * first_order
    assert np.abs((ours.outer - plain.outer) / np.outer(unit, unit)).max() < 100 * first_order
    gap = (ours.information - plain.information) / np.outer(unit, unit)
    assert np.abs(gap).max() < second_order


@pytest.mark.slow
def test_a_filters_pass_is_the_plain_one():
    model, path, likelihood, options = case(19, hidden=True)
    assert_same_pass(Problem.build(model, path, likelihood, **options), 1e-10, 1e-4)


def test_the_expected_information_is_near_the_hessian_at_the_maximum():
    fit = js.fit(NOISY, READ)

    @hosted
    def expected(problem, theta):
        scaled = problem.scaled()
        return scaled.restore(scaled.objective.derivatives(theta, np.int32(1))).information

    errors = np.sqrt(np.diag(np.linalg.inv(expected(fit.context, fit.theta))))
    np.testing.assert_allclose(errors, np.sqrt(np.diag(np.linalg.inv(fit.information))), rtol=0.1)


@pytest.mark.slow
def test_scoring_alone_reaches_the_same_maximum(monkeypatch):
    fit = js.fit(NOISY, READ)
    monkeypatch.setattr(scoring, "MOST_DIFFERENCED", 2)
    scored = js.fit(js.models.ou().with_error(bounds=(0, 9)), READ)
    assert scored.converged and not np.allclose(scored.information, fit.information, rtol=1e-4)
    assert np.abs((scored.theta - fit.theta) / fit.standard_errors()).max() < 0.01
    np.testing.assert_allclose(scored.standard_errors(), fit.standard_errors(), rtol=0.2)


def wells(drift):
    bounds = {"a": (0, 9), "s": (0, 9)}
    return js.SDE(drift, lambda t, y, p: p["s"] * (1 + 0.2 * jnp.cos(y)), bounds)


SMOOTH = wells(lambda t, y, p: p["a"] * (y - y**3))
RIPPLED = wells(lambda t, y, p: p["a"] * (y - y**3) + jnp.sin(40 * y))


@pytest.mark.parametrize(
    ("model", "interpolates"),
    [(SMOOTH, True), pytest.param(RIPPLED, False, marks=pytest.mark.slow)],
    ids=["smooth", "too rough to interpolate"],
)
def test_interpolated_moments_are_the_solved_ones(model, interpolates):
    truth, t = {"a": 1.0, "s": 0.6}, np.arange(301) / 20
    path = js.simulate(model, truth, t, 1.0, key=KEY, substeps=20)
    problem = Problem.build(model.with_scheme("moments"), path, js.Gaussian(), truth)

    @hosted
    def interpolated(problem):
        return problem.scaled().objective.quick.derivatives(np.array([1.0, 0.6])).value

    assert np.isfinite(interpolated(problem)) == interpolates
    assert_same_pass(problem, 1e-5 if interpolates else 1e-10, 1e-3)


def test_a_drift_that_is_linear_in_many_parameters_needs_no_start():
    def terms(y, xp):
        return xp.stack([xp.cos(k * y) for k in range(9)] + [y], -1)

    model = js.SDE(
        lambda t, y, p: terms(y, jnp) @ p["c"],
        lambda t, y, p: p["s"],
        {"c": (np.full(10, -np.inf), np.inf), "s": (0, np.inf)},
    )
    path = js.Path(TIMES, 8 * (ou_path().y - OU["mean"]))
    fit, y = js.fit(model, path), np.asarray(path.y)
    wanted = np.linalg.lstsq(terms(y[:-1], np), np.diff(y) / TIMES[1], rcond=None)[0]
    assert fit.converged and np.abs((fit.params["c"] - wanted) / fit.stderr["c"]).max() < 0.01


@pytest.mark.slow
def test_the_start_with_a_hidden_state_ignores_padding():
    for count in 90, 700:
        problem = Problem.build(NOISY, js.Path(TIMES[:count], READ.y[:count]), js.Gaussian())
        np.testing.assert_allclose(hosted(start_of)(problem), jax.jit(start_of)(problem))
