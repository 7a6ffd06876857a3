"""`ratio_test`, `wald` of two fits, and `compare` of levels with logarithms."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsde as js

MODEL = js.models.brownian()
MOVES = np.random.default_rng(0).standard_t(6, (2, 400))
PATH, OTHER = (js.Path(np.arange(401), np.r_[0, x.cumsum()]) for x in MOVES)
LEVELS = js.Path(PATH.t, np.exp(np.asarray(PATH.y) / 20))


@pytest.fixture(scope="module")
def fit():
    return js.fit(MODEL, PATH)


@pytest.fixture(scope="module")
def smaller():
    return js.fit(MODEL, PATH, fixed={"sigma": 1.15})


def test_the_ratio_for_a_variance_is_weighted_by_the_kurtosis(fit, smaller):
    test, ratio = js.ratio_test(fit, smaller), MOVES[0].var() / 1.15**2
    statistic, weight = 400 * (ratio - 1 - np.log(ratio)), stats.kurtosis(MOVES[0]) / 2 + 1
    assert_allclose(tuple(test), [statistic, 1, stats.chi2.sf(statistic / weight, 1)], rtol=1e-4)
    assert_allclose(test.weights, [weight], rtol=1e-4)


def test_a_traced_ratio_test_is_the_same_and_marks_other_data(fit, smaller):
    traced = jax.jit(js.ratio_test)
    assert_allclose(tuple(traced(fit, smaller)), tuple(js.ratio_test(fit, smaller)), rtol=1e-8)
    assert traced(js.fit(MODEL, OTHER), smaller).status == js.Status.BAD_DATA


def test_a_ratio_test_is_saved(fit, smaller, tmp_path):
    js.save(tmp_path / "test.npz", test := js.ratio_test(fit, smaller))
    assert repr(js.load(tmp_path / "test.npz")) == repr(test)


def test_a_ratio_test_refuses_with_the_reason(fit, smaller):
    cases = {
        "different data": (js.fit(MODEL, OTHER), smaller),
        "larger model first": (smaller, fit),
        "not nested: they have the same free": (fit, fit),
        "not nested: 'sigma' is free": (smaller, js.fit(MODEL, PATH, fixed={"mu": 0.0})),
        "one likelihood": (js.fit(MODEL, PATH, js.Holder(0.3)), smaller),
    }
    for message, fits in cases.items():
        with pytest.raises(ValueError, match=message):
            js.ratio_test(*fits)


@pytest.mark.slow
def test_two_models_are_nested_if_one_is_a_special_case_and_not_by_their_names():
    cev, gbm = (js.fit(model, LEVELS) for model in (js.models.cev(), js.models.gbm()))
    assert_allclose(js.ratio_test(cev, gbm).statistic, 2 * (cev.loglik - gbm.loglik))
    with pytest.raises(ValueError, match="not nested: no value of 'gamma'"):
        js.ratio_test(cev, js.fit(MODEL, LEVELS))


def test_wald_of_two_means_is_welchs_statistic(fit):
    other = js.fit(MODEL, OTHER)
    welch = np.diff(MOVES.mean(1))[0] ** 2 / (MOVES.var(1).sum() / 400)
    expected = [welch, 1, stats.chi2.sf(welch, 1)]
    assert_allclose(tuple(js.wald(fit, other, among="mu")), expected, rtol=1e-4)
    gap, both = np.asarray(fit.theta - other.theta), jax.jit(js.wald)(fit, other)
    assert_allclose(tuple(both)[:2], [gap @ np.linalg.solve(fit.cov + other.cov, gap), 2])


def test_wald_refuses_two_fits_of_the_same_data(fit, smaller):
    with pytest.raises(ValueError, match=r"same data.*ratio_test"):
        js.wald(fit, smaller)
    with pytest.raises(ValueError, match="`among` is for comparing two fits"):
        js.wald(fit, {"mu": 0}, among="mu")


def test_a_fit_of_logarithms_is_compared_as_a_lognormal_law_of_the_levels():
    y, logarithms = np.asarray(LEVELS.y), LEVELS.replace(y=np.log(LEVELS.y))
    fits = {"logs": js.fit(MODEL, logarithms), "levels": js.fit(MODEL, LEVELS)}
    table, (mu, sigma) = js.compare(fits), np.asarray(fits["logs"].theta)
    expected = stats.lognorm.logpdf(y[1:], sigma, scale=y[:-1] * np.exp(mu)).sum()
    assert_allclose(table.loc["logs", ["loglik", "aic"]].tolist(), [expected, 4 - 2 * expected])
    assert_allclose(table.loc["levels", "loglik"], fits["levels"].loglik)
    assert table["data"].to_dict() == {"logs": "logarithms", "levels": "levels"}
    with pytest.raises(ValueError, match="only log densities"):
        js.compare([js.fit(MODEL, path, js.Holder(0.3)) for path in (logarithms, LEVELS)])
