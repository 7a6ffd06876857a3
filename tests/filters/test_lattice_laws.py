"""Readings with a law of their own, against the joint normal law and a fixed fine grid."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from dense import Dense, exact_step
from hidden_oracles import on_a_grid
from numpy.testing import assert_allclose
from scipy import stats
from support import KEY, approx, central_difference, compilations

import jaxsde as js

RNG, N = np.random.default_rng(0), 60
AT = {"kappa": 0.4, "mean": 1.0, "sigma": 0.6}
T = np.r_[0, RNG.choice([1.0, 1.0, 1.0, 0.5, 2.0, 40.0], N - 1).cumsum()]
STATE = 1 + 0.6 * np.sin(np.arange(N) / 3)
COUNTS, TRIALS = RNG.poisson(np.exp(STATE)) * 1.0, RNG.integers(1, 20, N) * 1.0
COUNTS[[7, 8, 30]] = np.nan
NOISY = STATE + 0.3 * RNG.standard_t(4, N)


def model_of(law, initial="stationary", bounds=None, **options):
    observation = js.Observation(law=law, **options)
    return js.models.ou().with_observation(observation, bounds=bounds, initial=initial)


POISSON, PATH = model_of(lambda t, y, p: dist.Poisson(jnp.exp(y))), js.Path(T, COUNTS, missing=True)
loglik = jax.jit(lambda params, path: js.loglik(POISSON, params, path))


def by_grid(log_density, values=COUNTS, at=AT):
    def log_reading(row, y):
        return 0 * y if np.isnan(values[row]) else log_density(values[row], y, row)

    return on_a_grid(log_reading, T, **at)


def poisson(count, y, row):
    return stats.poisson.logpmf(count, np.exp(y))


def test_a_normal_law_gives_the_kalman_likelihood_from_a_flat_start():
    model = model_of(lambda t, y, p: dist.Normal(y, 0.4), "first")
    values = np.where(np.isnan(COUNTS), np.nan, NOISY)
    dense = Dense([exact_step(-0.4, 0.6, h) for h in np.diff(T)], [[1]], [[[0.16]]] * N)
    found = jax.jit(lambda path: js.loglik(model, AT, path))(js.Path(T, values, missing=True))
    assert found == approx(dense.loglik(values - 1, 1), abs=1e-6 * N)


def censored_student(value, y, row):
    law = stats.t(4, y, 0.3)
    return law.logcdf(0.5) if value <= 0.5 else law.logsf(2) if value >= 2 else law.logpdf(value)


OTHERS = {
    "negative binomial": (
        model_of(lambda t, y, p: dist.NegativeBinomial2(jnp.exp(y), p["r"]), bounds={"r": (0, 99)}),
        COUNTS,
        lambda count, y, row: stats.nbinom.logpmf(count, 3, 3 / (3 + np.exp(y))),
    ),
    "binomial": (
        model_of(lambda t, y, p, x: dist.Binomial(x["trials"], logits=y)),
        RNG.binomial(TRIALS.astype(int), 1 / (1 + np.exp(-STATE))) * 1.0,
        lambda count, y, row: stats.binom.logpmf(count, TRIALS[row], 1 / (1 + np.exp(-y))),
    ),
    "censored Student": (
        model_of(lambda t, y, p: dist.StudentT(4.0, y, 0.3), censored=(0.5, 2)),
        NOISY,
        censored_student,
    ),
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_laws(name):
    model, values, log_density = OTHERS[name]
    params = AT | dict.fromkeys(model.names[3:], 3.0)
    path = js.Path(T, values, {"trials": TRIALS}, missing=True)
    found = jax.jit(lambda path: js.loglik(model, params, path))(path)
    assert found == approx(by_grid(log_density, values)[0], abs=1e-6 * N)


def test_a_censored_student_law_has_slopes_in_all_its_parameters():
    law = js.Observation(law=lambda t, y, df: dist.StudentT(df, y, 0.3), censored=(0.5, 2)).law
    point = np.array([1.0, 4.0])
    found = jax.jit(jax.grad(lambda x: law.log_density(jnp.array(0.5), (0.0, *x, {}))))(point)
    exact = [
        central_difference(lambda x: stats.t.logcdf(0.5, x[1], x[0], 0.3), point, axis)
        for axis in np.eye(2)
    ]
    assert found.tolist() == approx(exact, 1e-6)


def test_counts_at_uneven_times_with_gaps_compile_once():
    assert loglik(AT, PATH) == approx(by_grid(poisson)[0], abs=1e-6 * N)
    other = {"kappa": 1.0, "mean": 0.0, "sigma": 1.5}  # the search for the mean could land on 0
    with compilations() as lowered:
        found = loglik(other, PATH)
    assert found == approx(by_grid(poisson, at=other)[0], abs=1e-6 * N)
    assert not lowered


def test_a_first_law_that_is_given():
    model = model_of(lambda t, y, p: dist.Poisson(jnp.exp(y)), lambda p: (1.0, 0.6**2 / 0.8))
    found = jax.jit(lambda path: js.loglik(model, AT, path))(PATH)
    assert found == approx(by_grid(poisson)[0], abs=1e-6 * N)


def test_a_lattice_that_is_plainly_wrong_gives_no_number_under_jit():
    assert np.isnan(loglik(AT | {"kappa": 1e-5}, PATH))  # the nodes are many steps apart
    assert np.isnan(loglik(AT | {"mean": -6.0}, PATH))  # the state leaves them


@pytest.mark.slow
def test_gradients_in_a_batch():
    def exact(name, at):
        return central_difference(lambda x: by_grid(poisson, at=at | {name: x})[0], at[name])

    batch = {name: np.array([x, 1.2 * x]) for name, x in AT.items()}
    found = jax.jit(jax.vmap(jax.grad(loglik), (0, None)))(batch, PATH)
    for index in range(2):
        at = {name: x[index] for name, x in batch.items()}
        assert [found[name][index] for name in AT] == approx([exact(k, at) for k in AT], abs=1e-3)


def test_the_smoother_and_its_draws():
    found = jax.jit(lambda path: js.smooth(POISSON, path, AT, key=KEY, draws=1000))(PATH)
    _, mean, sd = by_grid(poisson)
    assert_allclose(found.mean, mean, atol=1e-4)
    assert_allclose(found.sd, sd, atol=1e-4)
    assert np.abs((found.draws.mean(0) - mean) / sd).max() < 4 / np.sqrt(1000)
    assert_allclose(found.draws.std(0), sd, rtol=4 / np.sqrt(2000))


@pytest.mark.parametrize("count", [-1, 2.5])
def test_an_impossible_count_is_refused_by_its_row(count):
    values = np.where(np.arange(N) == 12, count, COUNTS)
    with pytest.raises(ValueError, match=rf"cannot give 1 of .* 12\b.* it is {count}"):
        js.fit(POISSON, js.Path(T, values, missing=True))


def test_what_does_not_go_with_a_law_is_refused():
    counts = js.Observation(law=lambda t, y, p: dist.Poisson(jnp.exp(y[0])))
    refused = {
        "needs a model of one state": lambda: js.models.ou(2).with_observation(counts, states=2),
        "square of the nodes": lambda: js.fit(js.models.heston().with_observation(counts), PATH),
        "give outliers a law": lambda: js.fit(POISSON, PATH, js.Holder(0.3)),
        "own law of a step": lambda: js.fit(POISSON.with_scheme("kessler"), PATH),
        "Jumps go with": POISSON.with_jumps,
        "must return a NumPyro": lambda: js.fit(model_of(lambda t, y, p: jnp.exp(y)), PATH),
        "leave out `value`": lambda: js.Observation(lambda t, y, p: y, law=lambda t, y, p: y),
        "needs a `law`": lambda: js.Observation(censored=(0, 1)),
        "`nodes`": lambda: js.models.ou().with_observation(counts, nodes=10**6),
    }
    for message, call in refused.items():
        with pytest.raises((ValueError, TypeError), match=message):
            call()
