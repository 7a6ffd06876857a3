"""The moment scheme, against closed forms and paths of the exact law."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from dense import exact_paths, exact_step
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp
from scipy.stats import multivariate_normal, norm
from support import KEY, OU, approx, central_difference, compilations, ou_path

import jaxsde as js

RNG = np.random.default_rng(0)
STEPS = {
    "even": np.full(300, 0.7),
    "few": RNG.choice([0.01, 0.7, 9.0], 300),
    "exponential": RNG.exponential(0.7, 300),
}
LINEAR = js.SDE(lambda t, y, p: p["A"] @ y, lambda t, y, p: p["B"]).with_scheme("moments")
SYSTEMS = {
    "rotating pair": ([[-0.3, 4.0], [-4.0, -0.3]], [[1.0, 0.0], [0.4, 0.2]]),
    "one noise": ([[0.0, 1.0], [-4.0, -0.5]], [[0.0], [1.0]]),
    "six states": (RNG.normal(size=(6, 6)) / 2 - 2 * np.eye(6), RNG.normal(size=(6, 6))),
}
MOMENTS_OU = js.models.ou().with_scheme("moments")


class Part(js.Likelihood):
    """A step's mean, or its variance."""

    index: int

    def contribution(self, step):
        return step.law[self.index]


def moments(model, params, y, h, t=0.0):
    path, model = js.Path([t, t + h], [y, y]), model.with_scheme("moments")
    return [js.loglik(model, params, path, Part(index)) for index in (0, 1)]


def linear_case(system, steps):
    (slope, root), t = map(np.array, SYSTEMS[system]), np.r_[0, STEPS[steps].cumsum()]
    (y,), wanted = exact_paths(slope, root, t, np.random.default_rng(1)), 0
    for before, after, h in zip(y, y[1:], np.diff(t), strict=False):
        carry, cov = exact_step(slope, root, h)
        white = np.linalg.cholesky(cov)
        wanted += multivariate_normal(np.zeros(len(cov))).logpdf(
            np.linalg.solve(white, after - carry @ before)
        )
        wanted -= np.log(white.diagonal()).sum()
    return {"A": slope, "B": root}, js.Path(t, y), wanted


@pytest.mark.parametrize("steps", STEPS)
@pytest.mark.parametrize("system", SYSTEMS)
def test_linear_models_are_exact(system, steps):
    params, path, wanted = linear_case(system, steps)
    assert js.loglik(LINEAR, params, path) == approx(wanted, abs=1e-6)


@pytest.mark.parametrize("system", ["rotating pair", "one noise"])
def test_the_equations_reach_the_same_where_time_is_named(system):
    timed = js.SDE(lambda t, y, p: (1 + 0 * t) * p["A"] @ y, LINEAR.diffusion)
    params, path, wanted = linear_case(system, "exponential")
    assert js.loglik(timed.with_scheme("moments"), params, path) == approx(wanted, abs=1e-5)


@pytest.mark.parametrize("steps", ["even", "few"])
@pytest.mark.slow
def test_a_fit_of_many_states_reaches_the_maximum(steps):
    params, path, _ = linear_case("six states", steps)
    model = js.SDE(lambda t, y, p: params["A"] @ y, lambda t, y, p: p["s"] * params["B"])
    fit = js.fit(model.with_scheme("moments"), path, init={"s": 2.0})
    squares = 0
    for before, after, h in zip(path.y, path.y[1:], STEPS[steps], strict=False):
        carry, cov = exact_step(params["A"], params["B"], h)
        squares += (miss := np.array(after) - carry @ np.array(before)) @ np.linalg.solve(cov, miss)
    assert fit.converged and fit.params["s"] ** 2 == approx(squares / 1800, rel=1e-6)


def test_coefficients_that_depend_on_time():
    model = js.SDE(lambda t, y, p: jnp.sin(3 * t) - 2 * y, lambda t, y, p: 1 + jnp.cos(t) / 2)
    t, y, wanted = np.r_[0, STEPS["exponential"].cumsum()], RNG.normal(size=301) / 2, 0
    for a, b, before, after in zip(t, t[1:], y, y[1:], strict=False):
        push = quad(lambda s, b=b: np.exp(2 * (s - b)) * np.sin(3 * s), a, b)[0]
        var = quad(lambda s, b=b: np.exp(4 * (s - b)) * (1 + np.cos(s) / 2) ** 2, a, b)[0]
        wanted += norm.logpdf(after, before * np.exp(2 * (a - b)) + push, var**0.5)
    assert js.loglik(model.with_scheme("moments"), None, js.Path(t, y)) == approx(wanted, abs=1e-5)


@given(st.floats(1e-3, 20), st.floats(1e-3, 5), st.floats(0.1, 8), st.floats(0.05, 1))
@pytest.mark.slow
def test_the_moments_of_gbm_and_cir(h, y, kappa, sigma):
    decay, params = np.exp(-kappa * h), {"kappa": kappa, "mean": 0.4, "sigma": sigma}
    var = sigma**2 / kappa * (1 - decay) * (y * decay + 0.2 * (1 - decay))
    mean, found = moments(js.models.cir(), params, y, h)
    assert mean == approx((0.4 - y) * (1 - decay), rel=1e-5, abs=1e-5 * var**0.5)
    assert found == approx(var, rel=1e-5)
    wanted = [y * np.expm1(0.1 * h), y**2 * np.exp(0.2 * h) * np.expm1(sigma**2 / 4 * h)]
    assert moments(js.models.gbm(), {"mu": 0.1, "sigma": sigma / 2}, y, h) == approx(wanted, 1e-5)


def test_a_nonlinear_drift_follows_its_equations():
    def rates(_, law):
        mean, var = law
        return [mean - mean**3 - 3 * mean * var, 2 * (1 - 3 * mean**2) * var + 0.64]

    for y, h in (0.3, 0.1), (2.5, 0.1), (-1.0, 3.0):
        mean, var = solve_ivp(rates, (0, h), [y, 0], rtol=1e-10, atol=1e-12).y[:, -1]
        found = moments(js.models.double_well(), {"a": 1, "b": 1, "sigma": 0.8}, y, h)
        assert found == [approx(mean - y, abs=1e-3 * var**0.5), approx(var, rel=1e-3)]


def test_a_diffusion_that_vanishes_at_the_first_time():
    t = np.arange(1001) / 50
    y = np.r_[0, np.cumsum(0.7 * np.sqrt(np.diff(t**2) / 2) * RNG.normal(size=1000))]
    model = js.SDE(None, lambda t, y, p: p["s"] * jnp.sqrt(t), {"s": (0.01, 5)})
    with pytest.raises(ValueError, match=r"row 0.*with_scheme\(.moments"):
        js.fit(model, js.Path(t, y), init={"s": 1})
    fit = js.fit(model.with_scheme("moments"), js.Path(t, y), init={"s": 1})
    assert fit.params["s"] ** 2 == approx(np.mean(np.diff(y) ** 2 / np.diff(t**2 / 2)), rel=1e-6)


@pytest.mark.slow
def test_a_step_beyond_reach_says_so():
    model, truth = js.models.cir().with_scheme("moments"), {"kappa": 50, "mean": 1, "sigma": 1}
    t = np.r_[np.arange(200) / 100, 1e4]
    path = js.simulate(js.models.cir(), truth, t, 1.0, key=KEY, method="exact")
    with pytest.raises(ValueError, match="row 199 is too long"):
        js.loglik(model, truth, path)
    assert js.fit(model, path, init=truth).status == js.Status.STEP_TOO_LONG
    assert js.fit(model, path.replace(valid=np.arange(200) < 199), init=truth).converged


def test_derivatives_in_the_parameters_times_and_data():
    model, t = js.models.double_well().with_scheme("moments"), np.arange(40) * 0.1
    y = np.sin(t * 3) + np.cos(t * 17) / 3

    def value(x):
        params = {"a": x[0], "b": x[1], "sigma": x[2]}
        return js.loglik(model, params, js.Path(t * x[3], y * x[4]))

    x, along = np.ones(5), np.array([1.0, -0.5, 0.3, 0.7, 0.2])
    slope = jax.jit(jax.grad(value))
    assert slope(x) @ along == approx(central_difference(jax.jit(value), x, along), rel=1e-3)
    bend = jax.jit(lambda x: jax.jvp(slope, (x,), (along,))[1])(x)
    assert bend == approx(central_difference(slope, x, along), rel=1e-3)
    assert jax.vmap(value)(np.stack([x, 2 * x]))[0] == approx(value(x), rel=1e-12)


def test_long_steps_with_spikes_need_both_choices():
    clean = ou_path(t=np.arange(2001) * 0.25)
    spiked = js.add_spikes(clean, 0.01, 5.0, key=KEY)
    misses = {
        (model.scheme, type(likelihood).__name__): abs(fit.params["sigma"] - 0.5)
        > 3 * fit.stderr["sigma"]
        for model in (js.models.ou(), MOMENTS_OU)
        for likelihood in (js.Gaussian(), js.Holder(0.3))
        for fit in [js.fit(model, spiked, likelihood)]
    }
    assert [name for name, missed in misses.items() if not missed] == [("moments", "Holder")]
    with compilations() as lowered:
        js.fit(js.models.ou().with_scheme("moments"), ou_path(1, t=np.arange(2001) * 0.2))
    assert not lowered


@pytest.mark.parametrize("scheme", ["moments", "shoji-ozaki"])
def test_estimators_and_checks_take_the_scheme(scheme):
    model, path = js.models.ou().with_scheme(scheme), ou_path(t=np.arange(1001) * 0.25)
    exact, fit = js.fit(js.models.ou(), path, js.Exact()), js.fit(model, path)
    assert fit.theta == approx(exact.theta, rel=1e-5) and fit.scheme == scheme
    assert js.fit(model, path, two_stage=True).theta == approx(exact.theta, rel=1e-5)
    assert js.fit(model, path, cov="model").stderr == approx(fit.stderr, rel=0.2)
    assert js.residuals(model, path, fit) == approx(js.residuals(model, path, exact), abs=1e-4)


@pytest.mark.parametrize("scheme", ["kessler", "shoji-ozaki"])
def test_the_short_names_are_schemes(scheme):
    short, model = {"kessler": js.Kessler, "shoji-ozaki": js.ShojiOzaki}[scheme], js.models.cir()
    path = js.Path([0, 0.3, 0.5], [1.0, 1.4, 0.8])
    assert js.loglik(model.with_scheme(scheme), OU, path) == js.loglik(model, OU, path, short())
    with pytest.raises(ValueError, match="own law"):
        js.loglik(model.with_scheme("moments"), OU, path, short())
    with pytest.raises(ValueError, match="scalar state"):
        js.loglik(LINEAR.with_scheme(scheme), None, js.Path([0, 1], np.eye(2)))


def test_float32_keeps_a_step_in_a_large_level():
    model, path = js.models.cir().with_scheme("moments"), ou_path(t=np.arange(301) * 0.1)
    t, y, params = np.array(path.t), 1e4 + np.array(path.y), OU | {"mean": 10_001, "sigma": 0.005}
    wanted = js.loglik(model, params, js.Path(t, y))
    with jax.enable_x64(False):
        assert js.loglik(model, params, js.Path(t, y)) == approx(wanted, abs=0.05)


def test_the_federal_funds_rate(data):
    path = js.read(data / "fred-fedfunds.csv", dt=1 / 12, scale=0.01, start="1963", end="1998")
    fit = js.fit(MOMENTS_OU, path)
    assert fit.theta == approx([0.26125, 0.071701, 0.022368], rel=3e-5)
    assert fit.loglik == approx(1566.4547, abs=1e-4)


def test_the_moments_of_heston():
    """The variance's own moments are CIR's, and the price's mean is its integral."""
    params = {"mu": 0.1, "kappa": 3.0, "mean": 0.05, "sigma": 0.3, "rho": -0.6}
    path, decay = js.Path([0, 0.5], [[0, 0.08], [0, 0.08]]), np.exp(-1.5)
    level = 0.05 * 0.5 + 0.03 * (1 - decay) / 3
    link = quad(lambda s: np.exp(3 * (s - 0.5)) * -0.18 * (0.05 + 0.03 * np.exp(-3 * s)), 0, 0.5)[0]

    def spread(s):
        return 0.03 * (1 - np.exp(-3 * s)) * (0.08 * np.exp(-3 * s) + 0.025 * (1 - np.exp(-3 * s)))

    link -= quad(lambda s: np.exp(3 * (s - 0.5)) * spread(s) / 2, 0, 0.5)[0]

    class Entry(js.Likelihood):
        weights: np.ndarray

        def contribution(self, step):
            return self.weights @ jnp.append(step.law.mean, step.law.cov[1])

    model = js.models.heston().with_scheme("moments")
    found = [js.loglik(model, params, path, Entry(weights)) for weights in np.eye(4)]
    assert found == approx([0.05 - level / 2, -0.03 * (1 - decay), link, spread(0.5)], rel=1e-5)
