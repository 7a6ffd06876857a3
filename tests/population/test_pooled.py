"""Standard errors clustered by series, and the warning that pooled series differ."""

import warnings

import numpy as np
import pytest
from populations import at_unit_steps, drifting, paths_of, series
from scipy import stats
from support import approx

import jaxsde as js

BROWNIAN, OU = js.models.brownian(), js.models.ou()


def test_a_clustered_mean_has_students_interval_and_test_of_the_series_means():
    fit = js.fit(BROWNIAN, at_unit_steps(y := drifting()), cov="series")
    test = stats.ttest_1samp(np.diff(y).mean(1), 0)
    ends = np.array(test.confidence_interval())
    assert np.array(fit.confint()["mu"]) == approx(ends, rel=1e-6)
    assert js.wald(fit, {"mu": 0}).pvalue == approx(test.pvalue, rel=1e-6)
    doubled = fit.derive(lambda p: 2 * p["mu"])
    assert np.array([doubled.lower, doubled.upper]) == approx(2 * ends, rel=1e-6)


@pytest.mark.slow
def test_a_robust_fit_is_clustered_as_the_jackknife_over_series_says():
    y, holder = drifting(60, 20), js.Holder(0.2)
    y[::5, 7] += 30
    fit = js.fit(BROWNIAN, at_unit_steps(y), holder, cov="series")
    others = [js.fit(BROWNIAN, at_unit_steps(np.delete(y, j, 0)), holder).theta for j in range(60)]
    assert fit.standard_errors() == approx(59**0.5 * np.std(others, 0), rel=0.1)


def differences(**spreads):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        js.fit(OU, paths_of(*series(**spreads)), js.Exact())
    assert all(each.category is js.EstimationWarning for each in caught)
    return [text for each in caught if "series differ" in (text := str(each.message))]


def test_the_warning_names_the_parameter_the_harm_and_the_cure():
    (text,) = differences(spread=0.7)
    assert "differ in mean," in text and "kappa is too low" in text
    assert 'with_random("mean")' in text
    (text,) = differences(count=10, values=100, spread=0, sigma_sd=0.5)
    assert "kappa is too" not in text
    assert 'with_random("sigma")' in text and 'cov="series"' in text


@pytest.mark.slow
def test_series_that_are_alike_are_seldom_warned():
    assert sum(bool(differences(spread=0, seed=seed)) for seed in range(20)) <= 2
