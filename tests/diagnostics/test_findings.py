"""Findings follow from a model's form and a fit's own options, and never from names."""

import pickle
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal
from support import approx, ou_path

import jaxsde as js
from jaxsde._data.finding import Cause
from jaxsde._data.host import findings_of
from jaxsde._diagnostics.fitted import Fitted
from jaxsde._reports.findings import weak_reversion
from jaxsde._studies import bootstrap

pytestmark = pytest.mark.filterwarnings("ignore::jaxsde.EstimationWarning")

OU, REAL, POSITIVE = js.models.ou(), (-np.inf, np.inf), (0, np.inf)
T, NOISE = np.arange(500) / 250, np.random.default_rng(3).normal(size=500)
NAMES = {"kappa": "speed", "mean": "level", "sigma": "vol"}


def reverting(t, y, p):
    return p["speed"] * (p["level"] - y)


def switching(t, y, p):
    return -p["a"] * jnp.sign(y) - y


def constant(t, y, p):
    return p["vol"]


def start(path):
    return {NAMES[name]: value for name, value in OU.start(path).items()}


RENAMED = js.SDE(
    reverting, constant, {NAMES[k]: x for k, x in OU.bounds.items()}, start=start, name="ou"
)
PATHS = {
    "no mean reversion": js.Path(T, 50 * np.exp((0.004 + 0.005 * NOISE).cumsum())),
    "weakly identified": js.Path(T, signal.lfilter([0.03], [1, -0.998], NOISE)),
    "span is too short": js.Path(T, 5 * np.exp(-2 * T) + signal.lfilter([0.01], [1, -0.99], NOISE)),
}


def remarks(fit):
    found = fit.to_dict()
    return " ".join([*found["notes"], *found["warnings"], fit.message])


@pytest.mark.parametrize("expected", PATHS)
def test_renaming_the_parameters_changes_no_finding(expected):
    ours, theirs = (js.fit(model, PATHS[expected]) for model in (OU, RENAMED))
    assert expected in remarks(theirs)
    one, other = (findings_of(fit) + weak_reversion(fit) for fit in (ours, theirs))
    assert [(x.cause, tuple(map(NAMES.get, x.parameters))) for x in one] == [
        (x.cause, x.parameters) for x in other
    ]


def test_the_names_kappa_and_mean_bring_no_finding():
    def drift(t, y, p):
        return p["mean"] + p["kappa"] * jnp.cos(20 * t)

    model = js.SDE(drift, constant, {"kappa": REAL, "mean": REAL, "vol": POSITIVE})
    init = {"kappa": 0.0, "mean": 0.0, "vol": 1.0}
    fit = js.fit(model, js.Path(T, (0.02 + 0.03 * NOISE).cumsum()), init=init)
    assert abs(fit.params["kappa"]) < 2 * fit.stderr["kappa"]
    assert remarks(fit) == js.Status.CONVERGED.message


def test_an_error_of_zero_is_known_by_any_name():
    reading = js.Observation(None, lambda t, y, p: p["tau"])
    model = js.models.brownian().with_observation(reading, bounds={"tau": POSITIVE})
    smooth = js.Path(T, signal.lfilter([1, 0.1], [1, -1], NOISE))
    fit = js.fit(model, smooth, init={"mu": 0.0, "sigma": 10.0, "tau": 0.1})
    assert findings_of(fit)[0].cause is Cause.NO_ERROR


def fit_of_switching(scheme, a):
    model = js.SDE(switching, constant, {"a": (-20, 20), "vol": (0, 5)})
    truth, t = {"a": a, "vol": 1.0}, np.arange(4001) * 0.25
    path = js.simulate(model, truth, t, 0.1, key=jax.random.key(0), substeps=50)
    return js.fit(model.with_scheme(scheme), path, init=truth)


def test_a_drift_that_jumps_is_warned_of_long_steps():
    (coarse,) = (x for x in findings_of(fit_of_switching("euler", 2.0)) if "too coarse" in x.text)
    assert "with_scheme" in coarse.cure


@pytest.mark.slow
def test_the_moment_scheme_follows_a_jump_that_attracts():
    fit = fit_of_switching("moments", 2.0)
    assert fit.converged and abs(fit.params["a"] - 2) < 3 * fit.stderr["a"]


def test_a_state_that_others_push_back_is_not_said_to_trend():
    def drift(t, y, p):
        return p["A"] @ y

    model, truth = js.SDE(drift, constant), {"A": np.array([[0.5, 3], [-3, -3]]), "vol": 1.0}
    t = np.arange(4001) * 0.01
    path = js.simulate(model, truth, t, np.zeros(2), key=jax.random.key(0))
    fit = js.fit(model, path, init=truth)
    assert fit.params["A"][0, 0] > 0 and "reversion" not in fit.message


def test_a_rate_of_decay_at_zero_shows_no_reversion():
    assert (
        "no mean reversion" in js.fit(js.models.modified_cir(), PATHS["no mean reversion"]).message
    )


@pytest.mark.slow
def test_the_checks_need_no_derivative_in_the_state():
    def drift(t, y, p):
        like = jax.ShapeDtypeStruct(y.shape, y.dtype)
        return -p["a"] * jax.pure_callback(np.tanh, like, y, vmap_method="expand_dims")

    fit = js.fit(js.SDE(drift, constant), PATHS["weakly identified"], init={"a": 1.0, "vol": 1.0})
    assert fit.converged and "Residuals" in fit.summary()


def test_the_checks_gate_as_the_likelihood_does():
    class Ungated(js.Holder):
        gates = False

    model, path = OU.with_error(), ou_path()
    fit = js.fit(OU, path, js.Holder(0.0))
    assert fit.family == "robust" and not Fitted.of(OU, path, fit).spec.is_robust
    fit = js.fit(model, path, Ungated(0.3), max_steps=1)
    assert not Fitted.of(model, path, fit).stepper.gates


def test_the_bootstrap_repeats_the_options(monkeypatch):
    fit = js.fit(OU, ou_path(), two_stage=True, max_steps=50)
    monkeypatch.setattr(bootstrap, "replica", lambda problem, *_: problem.path)
    problem = bootstrap.problem_to_refit(fit, "")
    theta, *_ = bootstrap._refit(problem, fit, 0, None)
    assert theta == approx(fit.theta, 1e-6) and problem.options.max_steps == 50
    assert theta != approx(js.fit(OU, ou_path()).theta, 1e-6)


def test_many_fits_pickle_and_are_warned_once_for_each_kind():
    paths = [PATHS["weakly identified"], PATHS["span is too short"], js.Path(T, 0 * T)]
    with warnings.catch_warnings(record=True, action="always") as caught:
        fits = js.fit_each(js.SDE(reverting, constant, RENAMED.bounds, start=start), paths)
    assert sum("likewise 1 more): The span" in str(each.message) for each in caught) == 1
    again = pickle.loads(pickle.dumps(fits))
    assert again.summary() == fits.summary() and again[0].summary() == fits[0].summary()
    assert again[0].context.path.y == approx(paths[0].y)
