"""`select` and `models.library`, against least squares on paths from a finer scheme."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import KEY, central_difference, compilations

import jaxsde as js

MODEL, H, STEPS = js.models.library(2, 2), 0.05, 3000
T = np.arange(STEPS + 1) * H
# The terms are 1, x, y, x², xy and y².
TRUTH = np.array([[0, -1, 1, 0, 0, 0], [0, -1, -1, 0.7, 0, 0]])
HOLDER = js.Holder(0.2)


def design(y):
    x, y = y.T
    return np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], -1)


@pytest.fixture(scope="module")
def clean():
    """By Euler's method, at a quarter of the step."""
    x, y, rows = 0.0, 0.0, []
    for one, two in np.random.default_rng(0).normal(0, 0.8 * (H / 4) ** 0.5, (4 * len(T), 2)):
        x, y = x + (y - x) * H / 4 + one, y + (0.7 * min(x * x, 9) - x - y) * H / 4 + two
        rows.append((x, y))
    return np.array(rows[::4])


@pytest.fixture(scope="module")
def fit(clean):
    return js.select(MODEL, js.Path(T, clean), js.Holder(0.0), names=("x", "y"))


def regression(y, state, columns):
    """Least squares for one state: the coefficients, and White's covariance."""
    X, target = design(y[:-1])[:, columns] * H, np.diff(y[:, state])
    coefficients, bread = np.linalg.lstsq(X, target)[0], np.linalg.inv(X.T @ X)
    scores = X * (target - X @ coefficients)[:, None]
    return coefficients, bread @ scores.T @ scores @ bread


def test_it_is_least_squares_on_the_true_terms_and_exactly_zero_elsewhere(fit, clean):
    assert isinstance(fit, js.Fit) and fit.converged
    assert np.array_equal(fit.kept["C"], TRUTH != 0)
    assert np.array_equal(fit.params["C"] != 0, TRUTH != 0)
    assert_allclose(fit.threshold, stats.chi2.isf(0.05 / 12, 1))
    for state, kept in enumerate(TRUTH != 0):
        coefficients, cov = regression(clean, state, kept)
        assert_allclose(fit.params["C"][state][kept], coefficients, rtol=1e-6)
        assert_allclose(fit.stderr["C"][state][kept], cov.diagonal() ** 0.5, rtol=1e-3)
        statistics = fit.statistics[:12].reshape(2, 6)[state]
        assert_allclose(statistics[kept], coefficients**2 / cov.diagonal(), rtol=1e-3)
        # The score test of a dropped term is close to Wald's, in the model that has it.
        for term in np.flatnonzero(~kept):
            coefficients, cov = regression(clean, state, [term, *np.flatnonzero(kept)])
            assert_allclose(statistics[term], coefficients[0] ** 2 / cov[0, 0], rtol=0.15)


def test_spikes_mislead_the_gaussian_score_but_not_holder(clean):
    rng = np.random.default_rng(1)
    spikes = (rng.random((len(T), 1)) < 0.005) * rng.normal(0, 4, clean.shape)
    path = js.Path(T, clean + spikes)
    assert np.array_equal(js.select(MODEL, path, HOLDER).kept["C"], TRUTH != 0)
    assert (js.select(MODEL, path, js.Holder(0.0)).kept["C"] != (TRUTH != 0)).sum() > 1


def test_it_prints_the_equation_and_the_nearest_misses(fit):
    (_, a, b, *_), (_, c, d, e, *_) = np.abs(fit.params["C"])
    one, two = fit.params["sigma"]
    assert fit.equation == (
        f"dx = (-{a:.4g} x + {b:.4g} y) dt + {one:.4g} dW[0]\n"
        f"dy = (-{c:.4g} x - {d:.4g} y + {e:.4g} x^2) dt + {two:.4g} dW[1]"
    )
    text, frame = " ".join(fit.summary().split()), fit.to_frame()
    nearest = frame[~frame["kept"]].sort_values("statistic").iloc[-1]
    assert nearest.name == fit.dropped[0] and len(fit.dropped) == 7
    assert f"{nearest.name}: {nearest.term} ({nearest.statistic:.3g})" in text
    assert all(line in text for line in fit.equation.splitlines())
    assert "5 of 12" in text and "take the choice of terms as given" in text
    assert frame.loc["C[1, 4]", "term"] == "x y in dy"


def test_it_is_saved_and_loaded(fit, tmp_path):
    js.save(tmp_path / "fit.npz", fit)
    loaded = js.load(tmp_path / "fit.npz")
    assert (loaded.equation, loaded.dropped) == (fit.equation, fit.dropped)
    assert json.dumps(loaded.to_dict()["statistics"]) == json.dumps(fit.to_dict()["statistics"])


def test_another_error_rate_compiles_nothing(fit, clean):
    with compilations() as lowered:
        strict = js.select(MODEL, js.Path(T, clean), js.Holder(0.0), error_rate=0.01)
    assert strict.threshold > fit.threshold and not lowered


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"among": "D"}, "`among`.*'D'"),
        ({"among": []}, "`among` names no parameter"),
        ({"among": "C[0, 1]", "fixed": {"C[0, 1]": 1.0}}, "which is fixed"),
        ({"error_rate": 5}, "`error_rate`"),
        ({"names": ("x", "x")}, "each of the 2 states its own name"),
        ({"cov": "hessian"}, "`cov`"),
    ],
)
def test_bad_options_are_named(clean, options, message):
    with pytest.raises(ValueError, match=message):
        js.select(MODEL, js.Path(T, clean), **options)


def test_collinear_terms_are_named(clean):
    path = js.Path(T, np.c_[clean[:, 0], np.sign(clean[:, 1] - clean[:, 1].mean()) * 2])
    with pytest.raises(ValueError, match="collinear") as error:
        js.select(MODEL, path, js.Holder(0.0), names=("x", "s"))
    assert "C[0, 0] (1 in dx), C[0, 5] (s^2 in dx)" in str(error.value)
    assert "C[0, 1]" not in str(error.value)


def test_nothing_selected_is_an_ordinary_result():
    walk = np.random.default_rng(0).normal(size=(len(T), 2)).cumsum(0)
    fit = js.select(MODEL, js.Path(T, walk), js.Holder(0.0), error_rate=1e-4)
    assert fit.converged and not fit.params["C"].any() and "0 of 12" in fit.summary()
    assert_allclose(fit.params["sigma"] ** 2 * H, (np.diff(walk, axis=0) ** 2).mean(0), rtol=1e-6)


def test_a_library_has_the_monomials_in_order_and_then_named_terms():
    model = js.models.library(2, 2, terms={"a": lambda y: jnp.sin(y[0]), "b": lambda t, y: t})
    C, y = np.random.default_rng(0).normal(size=(2, 8)), np.array([0.7, -1.3])
    drift, _ = model.coefficients(3.0, y, {"C": C, "sigma": np.ones(2)})
    assert_allclose(drift, C @ np.r_[design(y), np.sin(0.7), 3], rtol=1e-12)
    with pytest.raises(ValueError, match="at most 10,000"):
        js.models.library(20, 5)
    with pytest.raises(TypeError, match="dict from names to functions"):
        js.models.library(terms={"a": 1})


@pytest.mark.slow
def test_a_model_of_your_own_with_145_parameters_needs_no_start():
    rng, states = np.random.default_rng(0), 12
    y = np.zeros((1001, states))
    for row, shock in enumerate(rng.normal(size=(1000, states))):
        y[row + 1] = 0.7 * y[row] + shock
    bounds = {"A": (np.full((states, states), -np.inf), np.inf), "s": (0, np.inf)}
    model = js.SDE(lambda t, y, p: p["A"] @ y, lambda t, y, p: p["s"], bounds)
    fit = js.fit(model, js.Path(np.arange(1001), y))
    assert fit.converged and len(fit.theta) == 145 and not fit.context.fell_back
    assert_allclose(fit.params["A"].T, np.linalg.lstsq(y[:-1], np.diff(y, axis=0))[0], atol=1e-7)


@pytest.mark.slow
def test_a_derivative_passes_through_the_traced_choice(fit, clean):
    def chosen(y):
        return js.select(MODEL, js.Path(T, y), js.Holder(0.0)).params["C"]

    direction = np.random.default_rng(0).normal(size=clean.shape)
    value, slope = jax.jit(lambda y: jax.jvp(chosen, (y,), (direction,)))(clean)
    assert_allclose(value, fit.params["C"], rtol=1e-6)
    for state, kept in enumerate(TRUTH != 0):
        expected = central_difference(
            lambda y, state=state, kept=kept: regression(y, state, kept)[0], clean, direction
        )
        assert_allclose(slope[state][kept], expected, rtol=1e-3)
    assert not slope[TRUTH == 0].any()


@pytest.mark.slow
def test_a_study_measures_the_error_rate():
    ou, t = js.models.ou(), np.arange(1001) / 10
    truth = {"kappa": 1.0, "mean": 0.0, "sigma": 1.0}

    def trial(key):
        path = js.simulate(ou, truth, t, 0.0, key=key, method="exact")
        return js.select(js.models.library(degree=1), path, error_rate=0.2)

    rejected = js.study(trial, 400, key=KEY).table()["rejected"]
    # The one term that is really zero gets half of the rate.
    assert rejected["C[1] kept"] == 1 and abs(rejected["C[0] kept"] - 0.1) < 3 * 0.3 / 20
