"""Warnings, sized by harm. The data come from exact laws, and the harm is checked by a refit."""

import warnings

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal, stats
from support import approx, compilations, ou_path

import jaxsde as js
from jaxsde._data.finding import Cause
from jaxsde._diagnostics import signs
from jaxsde._reports.findings import review

OU, N, H = js.models.ou(), 5000, 0.005
EVEN, STEP = np.arange(N + 1) * H, 0.5 * H**0.5
CLEAN = np.asarray(ou_path(t=EVEN).y)


def noise(size=N + 1):
    return np.random.default_rng(1).normal(size=size)


def warned(model, path, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = js.fit(model, path, *arguments, **options)
    return fit, " ".join(str(each.message) for each in caught)


def harm(fit, cause):
    """By how much the one finding of this kind says that each parameter is too high."""
    (finding,) = review(fit).harmful(cause)
    return dict(zip(fit.names, finding.shifts * np.asarray(fit.standard_errors()), strict=True))


def with_shocks(shocks):
    return js.Path(EVEN, CLEAN + signal.lfilter([1], [1, -np.exp(-2 * H)], np.r_[0, shocks]))


def test_the_same_step_is_harmless_on_a_short_path_and_harmful_on_a_long_one():
    assert warned(OU, ou_path(t=np.arange(200) * 0.02))[1].count("too coarse") == 0
    path = ou_path(t=np.arange(20_001) * 0.02)
    fit, text = warned(OU, path)
    assert "too coarse" in text and "fit of ou" in text and 'with_scheme("moments")' in text
    assert f"the drift's rate times the step is {0.02 * fit.params['kappa']:.2g}" in text
    exact, text = warned(OU, path, js.Exact())
    for name, shift in harm(fit, Cause.LONG_STEPS).items():
        assert shift == approx(fit.params[name] - exact.params[name], 0.1, 1e-4)
    assert not text


def test_a_diffusion_that_changes_within_a_step_is_not_blamed_on_the_drift():
    # A price of constant log volatility, from its exact law: Euler's variance is short by σ²h/2.
    logs = np.r_[0, (0.05**0.5 * noise(N) - 0.025).cumsum()]
    path = js.Path(np.arange(N + 1) * 0.05, np.exp(logs))
    fit, text = warned(js.SDE(None, lambda t, y, p: p["sigma"] * y, {"sigma": (0, 5)}), path)
    assert "coefficients change too much" in text and "drift's rate" not in text
    assert harm(fit, Cause.QUICK_CHANGE)["sigma"] == approx(np.sqrt(np.expm1(0.05) / 0.05) - 1, 0.1)


def test_a_very_long_path_is_judged_from_a_sample_but_no_spike_is_missed():
    t = np.arange(150_001) * H
    y = 1 + signal.lfilter([0.25 * np.sqrt(-np.expm1(-4 * H))], [1, -np.exp(-2 * H)], noise(len(t)))
    fit, _ = warned(OU, js.Path(t, y))
    assert harm(fit, Cause.LONG_STEPS)["sigma"] == approx(-0.5 * 2 * H / 2, 0.1)
    y[70_001] += 100 * STEP
    assert "jumpy" in warned(OU, js.Path(t, y))[1]


@pytest.mark.slow
def test_so_is_a_very_long_path_that_is_read_with_error():
    t, rng = np.arange(150_001) * H, np.random.default_rng(5)
    y = 1 + signal.lfilter([0.25 * np.sqrt(-np.expm1(-4 * H))], [1, -np.exp(-2 * H)], noise(len(t)))
    y += STEP * rng.normal(size=len(t))
    assert not warned(OU.with_error(), js.Path(t, y))[1]
    y[70_001] += 100 * STEP
    assert "jumpy" in warned(OU.with_error(), js.Path(t, y))[1]


def test_gaps_are_told_from_long_steps():
    t = np.r_[0, np.where(np.arange(N) % 200 == 199, 1.5, 0.002).cumsum()]
    fit, text = warned(OU, ou_path(t=t))
    assert "25 of the steps" in text and harm(fit, Cause.GAPS)["kappa"] < -0.3


def test_steps_over_which_the_market_was_closed():
    t = np.r_[0, np.where(np.arange(N) % 5 == 4, 5 * H, H).cumsum()]
    fit, text = warned(OU, js.Path(t, CLEAN))
    assert "market closes" in text
    assert harm(fit, Cause.CLOCK)["sigma"] == approx(fit.params["sigma"] - 0.5, 0.25)


@pytest.mark.parametrize(
    ("cause", "y", "cure"),
    [
        (Cause.NOISE, CLEAN + 0.5 * STEP * noise(), "with_error"),
        (
            Cause.STALE,
            CLEAN[np.arange(N + 1) // 7 * 5 + np.minimum(np.arange(N + 1) % 7, 4)],
            "mask",
        ),
        (Cause.OUTLIERS, CLEAN + (noise() > 2.3) * 30 * STEP, "Holder"),
        (
            Cause.AVERAGING,
            np.asarray(ou_path(t=np.arange(10 * N + 10) * H / 10).y).reshape(-1, 10).mean(1),
            "average=1.0",
        ),
    ],
    ids=lambda x: getattr(x, "name", ""),
)
def test_a_departure_has_its_one_warning_its_size_and_its_cure(cause, y, cure):
    fit, text = warned(OU, js.Path(EVEN, y))
    assert [x.cause for x in review(fit).harmful()] == [cause] and cure in text
    assert harm(fit, cause)["sigma"] == approx(fit.params["sigma"] - 0.5, 0.25)


def test_spikes_that_ruin_the_standard_errors_too_are_never_passed_over():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        y = np.abs(1 + CLEAN + (rng.random(N + 1) < 0.05) * rng.normal(size=N + 1))
        assert warned(js.models.cir(), js.Path(EVEN, y))[1]


@pytest.mark.parametrize("share, size", [(0.05, 28), (0.1, 28), (0.1, 14)])
def test_many_spikes_pass_neither_for_clustering_nor_for_a_long_step(share, size):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        spikes = (rng.random(N + 1) < share) * size * STEP * rng.normal(size=N + 1)
        fit, text = warned(OU, path := js.Path(EVEN, CLEAN + spikes))
        assert [x.cause for x in review(fit).harmful()] == [Cause.OUTLIERS] and "Holder" in text
        assert not review(js.fit(OU, path, js.Holder(1.0))).harmful(Cause.CLUSTERING)


def test_interpolated_values_are_found_and_rounded_ones_are_not_called_stale():
    kept = np.arange(N + 1) % 4 != 2
    assert "interpolated" in warned(OU, js.Path(EVEN, np.interp(EVEN, EVEN[kept], CLEAN[kept])))[1]
    rounded = js.Path(EVEN, np.round(CLEAN, 2))
    assert np.mean(rounded.dy == 0) > 0.05 and not warned(OU, rounded)[1]


def test_clustered_volatility_is_sent_to_hac_and_not_to_holder():
    logs = signal.lfilter([0.1], [1, -0.98], noise(N))
    path = js.Path(
        EVEN, 1 + signal.lfilter([1], [1, -0.99], np.r_[0, STEP * np.exp(logs) * noise(2 * N)[N:]])
    )
    fit, text = warned(OU, path)
    assert 'cov="hac"' in text and "jumpy" not in text and "Holder" not in text
    robust, text = warned(OU, path, js.Holder(0.5))
    assert "takes the wild stretches for outliers" in text
    assert harm(robust, Cause.CLUSTERING)["sigma"] == approx(
        robust.params["sigma"] - fit.params["sigma"], 0.15
    )


def test_a_robust_fit_says_what_it_lets_through_and_what_it_leaves_out():
    rng = np.random.default_rng(0)
    path = with_shocks((rng.random(N) < 0.05) * rng.exponential(3 * STEP, N))
    fit, text = warned(OU, path, js.Holder(0.2))
    assert "with_jumps" in text
    assert harm(fit, Cause.SMALL_JUMPS)["sigma"] == approx(fit.params["sigma"] - 0.5, 0.4)
    assert harm(fit, Cause.ONE_SIDED)["mean"] == approx(fit.params["mean"] - path.y.mean(), 0.2)


def test_holder_on_electricity_prices_is_not_their_mean(data):
    path = js.read(data / "smard-electricity.csv", column="Deutschland", dt=1)
    fit, text = warned(OU, path, js.Holder("auto"))
    assert "not the series as a whole" in text
    assert fit.params["mean"] - harm(fit, Cause.ONE_SIDED)["mean"] == approx(78.5, 0.05)


def test_auto_raises_lam_only_for_many_outliers():
    rng = np.random.default_rng(0)
    spiked = CLEAN + (rng.random(N + 1) < 0.05) * 28 * STEP * rng.normal(size=N + 1)
    lams = [
        js.fit(OU, js.Path(EVEN, y), js.Holder("auto")).settings["lam"] for y in (CLEAN, spiked)
    ]
    assert lams[0] <= 0.2 and lams[1] >= 0.7


def test_an_angle_that_wraps():
    walk = 0.1 * noise().cumsum()
    _, text = warned(OU, js.Path(EVEN, (walk + np.pi) % (2 * np.pi) - np.pi))
    assert "angle that wraps" in text and "np.unwrap" in text and "jumpy" not in text


@pytest.mark.parametrize("size", [330.0, 5.5])
def test_a_spike_of_about_a_turn_is_no_angle(size):
    text = warned(OU, js.Path(EVEN, CLEAN / 10 + size * (np.arange(N + 1) % 1000 == 500)))[1]
    assert "jumpy" in text and "wraps" not in text


def test_a_covariates_outliers_are_told_from_its_true_extremes():
    model = js.SDE(
        lambda t, y, p, x: p["beta"] * x["wind"],
        lambda t, y, p, x: p["sigma"],
        {"beta": (-np.inf, np.inf), "sigma": (0, np.inf)},
        "wind",
    )
    wind = np.random.default_rng(0).standard_t(2, N + 1)
    y, init = np.r_[0, np.cumsum(2 * H * wind[:-1] + STEP * noise(N))], {"beta": 0.0, "sigma": 1.0}
    assert not warned(model, js.Path(EVEN, y, {"wind": wind}), init=init)[1]
    wrong = np.where(np.arange(N + 1) % 500 == 9, 99.0, np.clip(wind, -8, 8))
    y = np.r_[0, np.cumsum(2 * H * np.clip(wind, -8, 8)[:-1] + STEP * noise(N))]
    fit, text = warned(model, js.Path(EVEN, y, {"wind": wrong}), init=init)
    assert "'wind'" in text
    assert harm(fit, Cause.COVARIATE)["beta"] == approx(fit.params["beta"] - 2, abs=0.8)


def test_each_state_is_judged():
    other = np.asarray(ou_path(5, t=EVEN).y)
    _, text = warned(js.models.ou(2), js.Path(EVEN, np.c_[CLEAN, other + 0.5 * STEP * noise()]))
    assert "noisy in y[1]" in text and "sigma[1] too high" in text and "y[0]" not in text
    _, text = warned(js.models.ou(2), js.Path(EVEN, np.c_[CLEAN, STEP * noise().cumsum()]))
    assert "reversion in y[1]" in text.replace(" to estimate", "")


@pytest.mark.parametrize("sigma", [0.3, 0.8])  # the second breaks Feller's condition
def test_exact_cir_data_pass_as_often_as_they_should(sigma):
    model, rng, h, paths = js.models.cir(), np.random.default_rng(0), 1 / 12, 60
    unit, freedom = sigma**2 * -np.expm1(-2 * h) / 8, 8 * 0.1 / sigma**2
    y = [np.full(paths, 0.1)]
    for _ in range(2000):
        y.append(unit * rng.noncentral_chisquare(freedom, y[-1] * np.exp(-2 * h) / unit))
    each = [js.Path(np.arange(2001) * h, column) for column in np.transpose(y)]
    fit, path = js.fit(model, each[0], js.Exact()), each[0]
    true = eqx.tree_at(lambda fit: fit.theta, fit, jnp.array([2.0, 0.1, sigma]))
    checks = [js.diagnose(model, path, true) for path in each]
    assert np.mean([x.passed for x in checks]) > 0.85
    assert np.mean([bool(x.review().harmful()) for x in checks]) <= 0.1

    kappa, mean, scale = np.asarray(fit.theta)
    unit = scale**2 * -np.expm1(-kappa * h) / (4 * kappa)
    law = stats.ncx2(4 * kappa * mean / scale**2, path.y[:-1] * np.exp(-kappa * h) / unit)
    expected = stats.norm.ppf(law.cdf(path.y[1:] / unit))
    assert np.abs(js.residuals(model, path, fit) - expected).mean() < 0.02


def test_few_clean_paths_are_warned_and_a_batch_is_warned_as_its_paths_are():
    paths = [ou_path(seed, t=EVEN) for seed in range(100)]
    paths += [
        js.Path(EVEN[:4901], y[:4901]) for y in (CLEAN + STEP * noise(), CLEAN + (noise() > 2))
    ]
    fits = js.fit_each(js.models.ou(), paths, progress=False)
    assert sum(map(bool, fits.warnings[:100])) <= 5
    assert [" ".join(x) for x in fits.warnings[-2:]] == [warned(OU, x)[1] for x in paths[-2:]]


def test_the_checks_compile_nothing_for_another_length_and_survive_jit():
    js.fit(OU, js.Path(EVEN, CLEAN))
    path = js.Path(EVEN[:3001], (CLEAN + STEP * noise())[:3001])
    with compilations() as lowered:
        fit, text = warned(OU, path)
    assert "noisy" in text and not lowered
    checks = jax.jit(js.diagnose)(OU, path, fit)
    assert "the diffusion too high" in " ".join(checks.summary().split())
    assert checks.coarseness == approx(jnp.asarray(fit.params["kappa"] * H))


def test_jumps_that_leave_the_drift_alone_do_not_hide_a_coarse_step():
    t, rng = np.arange(5001) * 0.1, np.random.default_rng(2)
    shocks = (rng.random(5001) < 0.02) * rng.normal(0, 0.6, 5001)
    y = np.asarray(ou_path(t=t).y) + signal.lfilter([1], [1, -np.exp(-0.2)], shocks)
    fit, text = warned(OU, js.Path(t, y))
    assert abs(review(fit).harmful(Cause.OUTLIERS)[0].shifts[2]) > 3
    assert "too coarse" in text and "jumpy" in text


def test_the_scores_of_cir_are_normal_across_long_gaps():
    rng, y, h = np.random.default_rng(0), [2.0], np.where(np.arange(N) % 20 == 19, 1.5, H)
    for step in h:
        unit = 0.125 * -np.expm1(-2 * step) / 8
        y.append(unit * rng.noncentral_chisquare(128, y[-1] * np.exp(-2 * step) / unit))
    assert not warned(js.models.cir().with_scheme("moments"), js.Path(np.r_[0, h.cumsum()], y))[1]


@pytest.mark.parametrize("states", [2, 10])
def test_several_states_share_the_false_alarms_of_one(states):
    assert states * stats.norm.cdf(signs.limit(-2.33, states)) == approx(stats.norm.cdf(-2.33))
    assert signs.limit(3.0, states) > signs.limit(3.0, 1) == approx(3)
