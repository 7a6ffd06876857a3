"""Readings that share a time, lack a coordinate, come with their errors, or are increments."""

import io
import json
import pickle
import warnings

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import KEY, approx, central_difference, compilations

import jaxsde as js
from jaxsde._cli.main import main

NOISY = js.models.brownian().with_error()
TRUTH = {"mu": 0.0, "sigma": 0.5, "error": 1.0}


def read_text(text, **options):
    return js.read(io.StringIO(text), **options)


def walk_loglik(t, y, mu, sigma, error):
    """Of Brownian motion seen with error, given its first reading, from the whole covariance."""
    since, errors = t[1:] - t[0], np.broadcast_to(error, t.shape) ** 2
    cov = sigma**2 * np.minimum.outer(since, since) + errors[0] + np.diag(errors[1:])
    root = np.linalg.cholesky(cov)
    z = np.linalg.solve(root, y[1:] - y[0] - mu * since)
    return stats.norm.logpdf(z).sum() - np.log(root.diagonal()).sum()


@pytest.fixture(scope="module")
def table():
    """One reading at most times, and four at the others, the first among them."""
    rng = np.random.default_rng(1)
    t = np.repeat(np.arange(150.0), np.r_[4, rng.choice([1, 1, 4], 149)])
    x = np.cumsum(0.5 * rng.normal(size=150))
    return pd.DataFrame({"time": t, "x": x[t.astype(int)] + rng.normal(size=len(t))})


@pytest.fixture(scope="module")
def tied(table):
    return js.read(table, ties="keep")


@pytest.fixture(scope="module")
def fit(tied):
    return js.fit(NOISY, tied)


# Readings that share a time


def test_ties_are_refused_with_the_option_that_keeps_them(table, tied):
    with pytest.raises(ValueError, match=r"ties='keep' \(--ties keep\)"):
        js.read(table)
    with pytest.raises(ValueError, match='ties="keep"'):
        js.Path(table.time, table.x)
    path = js.Path(table.time, table.x, ties="keep")
    assert (path.t.tolist(), path.y.tolist()) == (tied.t.tolist(), tied.y.tolist())
    assert path.replace(y=2 * path.y).dt.tolist() == np.diff(table.time).tolist()
    assert js.read(table, ties="keep", dt=0.5).t.tolist() == (table.time / 2).tolist()
    for t in [0, 1, 1, 0.5], [1, 1, 1, 1]:
        with pytest.raises(ValueError, match="must increase"):
            js.Path(t, np.zeros(4), ties="keep")


def test_replicates_are_kept_though_equal_or_numbered_and_copies_are_warned_of(table):
    with warnings.catch_warnings(action="error"):
        assert read_text("t,x\n0,1\n0,1\n0,2\n1,3\n", ties="keep").y.tolist() == [1, 1, 2, 3]
        numbered = table.assign(replicate=table.groupby("time").cumcount())
        assert len(js.read(numbered, column="x", ties="keep").y) == len(table)
    with pytest.warns(js.EstimationWarning, match="copies, give ties='mean'"):
        js.read(pd.concat([table.drop_duplicates("time")] * 2), ties="keep")


def test_the_fit_is_the_maximum_of_the_exact_likelihood(table, fit):
    t, y = table.to_numpy().T
    best = optimize.minimize(
        lambda p: -walk_loglik(t, y, *p), [0, 0.5, 1], method="SLSQP", tol=1e-9
    )
    assert fit.theta.tolist() == approx(best.x, abs=1e-4) and fit.loglik == approx(-best.fun)
    assert "Warning" not in fit.summary()


def test_transformations_pass_through_steps_of_length_zero(table, tied):
    t, y = table.to_numpy().T

    @jax.jit
    @jax.vmap
    @jax.value_and_grad
    def of(error):
        return js.loglik(NOISY, TRUTH | {"error": error}, js.Path(t, y, ties="keep"))

    values, slopes = of(np.array([0.5, 2.0]))
    for error, value, slope in zip([0.5, 2.0], values, slopes, strict=True):
        assert value == approx(walk_loglik(t, y, 0, 0.5, error))
        assert slope == approx(central_difference(lambda e: walk_loglik(t, y, 0, 0.5, e), error))
    with compilations() as compiled:
        of(np.array([0.7, 1.0]))
    assert not compiled


@pytest.mark.slow
def test_a_hidden_velocity_is_not_revealed_by_readings_at_one_time():
    t, y = np.array([0, 0, 1, 1, 2.5, 3, 3]), np.array([0.1, -0.2, 1.1, 0.8, 1.9, 2.6, 2.2])
    position = js.Observation(lambda t, y, p: y[0], lambda t, y, p: 0.3)
    model = js.models.oscillator().with_observation(position, states=2)
    params = {"omega": 0.0, "gamma": 0.0, "sigma": 1.0}
    early, late = np.minimum.outer(t, t), np.maximum.outer(t, t)
    cov = 1e6 * (1 + np.outer(t, t)) + early**2 * (3 * late - early) / 6 + 0.09 * np.eye(7)
    whole, first = (stats.multivariate_normal.logpdf(y[:n], cov=cov[:n, :n]) for n in (7, 3))
    assert js.loglik(model, params, js.Path(t, y, ties="keep")) == approx(whole - first, 1e-5)


@pytest.mark.slow
def test_the_smoother_and_the_residuals_are_those_of_the_exact_law(table, tied, fit):
    (t, y), (mu, sigma, error) = table.to_numpy().T, fit.theta.tolist()
    prior = 1e6 + sigma**2 * np.minimum.outer(t, t)
    gain = np.linalg.solve(prior + error**2 * np.eye(len(t)), prior).T
    states = js.smooth(NOISY, tied, fit, key=KEY, draws=2)
    np.testing.assert_allclose(states.mean, mu * t + gain @ (y - mu * t), atol=1e-5)
    np.testing.assert_allclose(states.sd**2, error**2 * gain.diagonal(), atol=1e-5)
    np.testing.assert_allclose(np.diff(states.draws)[:, np.diff(t) == 0], 0, atol=1e-6)
    root = np.linalg.cholesky(prior + error**2 * np.eye(len(t)))
    z = np.linalg.solve(root, y - mu * t)[1:]
    np.testing.assert_allclose(js.residuals(NOISY, tied, fit), z, atol=1e-4)


@pytest.mark.slow
def test_simulated_readings_at_one_time_differ_by_their_errors_alone(tied):
    same, model = np.asarray(tied.dt) == 0, js.models.cir().with_error()
    params = {"kappa": 1.0, "mean": 9.0, "sigma": 1.0, "error": 0.1}
    state, seen = (
        js.simulate(model, params, tied.t, 9.0, key=KEY, method="exact", hidden=hidden)
        for hidden in (True, False)
    )
    assert not state.dy[same].any() and np.std(seen.dy[same]) == approx(0.1 * 2**0.5, 0.2)


def test_a_model_without_error_refuses_ties_with_the_cure(tied):
    plain, cure = js.models.brownian(), r"share a time.*row 1\b.*with_error\(\).*ties='mean'"
    for call in (
        lambda: js.fit(plain, tied),
        lambda: js.loglik(plain, {"mu": 0, "sigma": 1}, tied),
        lambda: js.simulate(plain, {"mu": 0, "sigma": 1}, tied.t, 0.0, key=KEY),
        lambda: js.kernel_drift(tied),
    ):
        with pytest.raises(ValueError, match=cure):
            call()
    with pytest.raises(ValueError, match=r"Give the js\.Observation an `error`"):
        js.fit(plain.with_observation(js.Observation(lambda t, y, p: 2 * y)), tied)
    with pytest.raises(ValueError, match="average over no time"):
        js.fit(plain.with_observation(js.Observation(None, lambda t, y, p: 1.0, 1.0)), tied)


@pytest.mark.slow
def test_a_robust_fit_passes_over_outliers_among_ties(tied, fit):
    spiked = tied.replace(y=tied.y + 30 * (np.arange(len(tied.t)) % 40 == 20))
    robust = js.fit(NOISY, spiked, js.Holder(0.3))
    assert all(abs(robust.params[k] - fit.params[k]) < 2 * fit.stderr[k] for k in TRUTH)


@pytest.mark.slow
def test_ties_from_the_shell_to_a_forecast_and_a_report(table, fit, tmp_path, capsys):
    table.to_csv(file := tmp_path / "a.csv", index=False)
    words = f"forecast {file} --model brownian --error --ties keep --horizon 20 --json --report"
    assert main([*words.split(), str(tmp_path / "a.html")]) == 0
    assert json.loads(capsys.readouterr().out)["fit"]["params"] == approx(fit.params)
    assert (tmp_path / "a.html").read_text().count("<img") >= 2
    future = js.forecast(NOISY, js.read(table, ties="keep"), fit, 20.0, key=KEY)
    now = js.smooth(NOISY, js.read(table, ties="keep"), fit).sd[-1]
    variance = now**2 + 20 * fit.params["sigma"] ** 2 + fit.params["error"] ** 2
    assert np.var(future.y[:, -1]) == approx(variance, 0.15)


# Rows that lack a coordinate, and known errors

FIXES = "t,x,y,sx,sy\n0,1,2,.1,.2\n1,2,,.3,\n2,,,,\n3,,5,,.4\n4,3,4,.5,.6\n6,4,7,.2,\n"
PLANE = {"column": ["x", "y"], "error_column": ["sx", "sy"]}


def test_a_row_that_lacks_a_coordinate_is_dropped_or_kept():
    dropped = read_text(FIXES, column=["x", "y"])
    assert dropped.t.tolist() == [0, 4, 6] and "incomplete='keep'" in dropped.origin.notes[-1]
    kept = read_text(FIXES, column=["x", "y"], incomplete="keep", log=True)
    np.testing.assert_allclose(np.exp(kept.y.T), [[1, 2, np.nan, 3, 4], [2, np.nan, 5, 4, 7]])
    assert "missing" not in kept.summary()
    assert [len(ax.lines[0].get_xdata()) for ax in kept.plot().axes] == [4, 4]
    plt.close("all")
    with pytest.raises(ValueError, match=r"with_error\(\) \(--error\)"):
        js.fit(js.models.brownian(2), kept)


def test_planar_brownian_motion_with_known_errors_and_missing_coordinates():
    path = read_text(FIXES, incomplete="keep", **PLANE)
    assert "Left out 1 value with no error, first at line 7." in path.origin.notes
    params = {"mu": np.array([0.1, -0.2]), "sigma": np.array([1.0, 2.0]), "rho": np.zeros(1)}
    x = np.array([0, 1, 4, 6.0]), np.array([1, 2, 3, 4.0]), 0.1, 1.0, np.array([0.1, 0.3, 0.5, 0.2])
    y = np.array([0, 3, 4.0]), np.array([2, 5, 4.0]), -0.2, 2.0, np.array([0.2, 0.4, 0.6])
    model = pickle.loads(pickle.dumps(js.models.brownian(2).with_known_errors()))
    # The flat start is conditional on the first row, which has both coordinates.
    assert js.loglik(model, params, path) == approx(walk_loglik(*x) + walk_loglik(*y), 1e-6)


def test_planar_brownian_motion_has_its_closed_form_estimate():
    moves = np.random.default_rng(0).normal(size=(200, 2)) @ [[1, 1.2], [0, 1.6]] + [0.3, 0]
    path = js.Path(np.arange(201) / 4, np.r_[[[0, 0]], moves.cumsum(0)])
    found = js.fit(js.models.brownian(2), path).params
    assert found["mu"].tolist() == approx(4 * moves.mean(0), 1e-5)
    assert found["sigma"].tolist() == approx(2 * moves.std(0), 1e-5)
    assert found["rho"].tolist() == approx([np.corrcoef(moves.T)[0, 1]], 1e-5)
    with pytest.raises(ValueError, match=r"js\.models\.brownian\(2\)"):
        js.fit(js.models.brownian(), path)


def test_errors_follow_their_values():
    text = "t,x,s\n2,10,1\n0,20,4\n1,40,3\n1,60,4\n"

    def errors(**options):
        return read_text(text, error_column="s", **options).covariates["error"].tolist()

    assert errors(ties="keep") == [4, 3, 4, 1] and errors(ties="last", scale=-2) == [8, 8, 2]
    assert errors(ties="mean") == [4, 2.5, 1]
    assert errors(ties="first", log=True) == [0.2, 0.075, 0.1]
    shared = read_text(FIXES, column=["x", "y"], error_column="sx").covariates["error"]
    assert shared.tolist() == [[0.1, 0.1], [0.5, 0.5], [0.2, 0.2]]
    paths = js.read_many(io.StringIO(FIXES), **PLANE)
    assert paths["y"].covariates["error"].tolist() == [0.2, 0.4, 0.6]
    long = js.read_many(
        io.StringIO("id,t,x,s\na,0,1,5\nb,0,2,6\na,1,3,7\nb,1,4,8\n"), error_column="s"
    )
    assert long["b"].covariates["error"].tolist() == [6, 8]


def test_a_further_error_adds_to_the_known_ones_and_bad_ones_are_refused(table):
    t, y = table.to_numpy().T
    sd = np.linspace(0, 1, len(t))
    path, model = js.Path(t, y, {"sd": sd}, ties="keep"), js.models.brownian()
    found = js.loglik(model.with_known_errors("sd", extra=True), TRUTH, path)
    assert found == approx(walk_loglik(t, y, 0, 0.5, np.hypot(sd, 1)))
    with pytest.raises(ValueError, match=r"covariate 'error'; the data have 'sd'.*error_column"):
        js.fit(model.with_known_errors(), path)
    for errors, message in (-sd, "negative at row 1"), (np.c_[sd, sd], "one for each row"):
        with pytest.raises(ValueError, match=message):
            js.fit(model.with_known_errors(), path.replace(covariates={"error": errors}))


def test_files_join_at_the_times_that_any_has():
    texts = "t,x,s\n0,1,.1\n1,2,.2\n1,3,.3\n3,4,.4\n", "t,y,s\n1,7,.5\n2,8,.6\n3,9,.7\n3,6,.8\n"
    options = {"error_column": "s", "ties": "keep"}
    path = js.read(list(map(io.StringIO, texts)), incomplete="keep", **options)
    assert path.t.tolist() == [0, 1, 1, 2, 3, 3]
    assert np.nan_to_num(path.y).T.tolist() == [[1, 2, 3, 0, 4, 0], [0, 7, 0, 8, 9, 6]]
    both = js.read(list(map(io.StringIO, texts)), **options)
    assert both.y.tolist() == [[2, 7], [4, 9]]
    assert both.covariates["error"].tolist() == [[0.2, 0.5], [0.4, 0.7]]


# Increments


@pytest.mark.parametrize(
    ("dates", "start"),
    [
        (pd.bdate_range("2024-01-08", periods=20), "2024-01-05"),
        (pd.date_range("2024-03-01", periods=20, freq="MS"), "2024-02-01"),
        (pd.date_range("2024-03-31", periods=20, freq="ME"), "2024-02-29"),
        (pd.date_range("2024-03-01", periods=20, freq="h", tz="Asia/Tokyo"), "2024-02-29T23"),
    ],
)
def test_increments_are_summed_from_a_step_before_the_first(dates, start):
    returns = pd.Series(np.sin(np.arange(20.0)), dates)
    for options in {"dt": 1}, {"unit": "day"}:
        path = js.read(returns[::-1], increments=True, **options)
        assert (path.t[0], path.y[0], path.origin.stamps[0]) == (0, 0, np.datetime64(start))
        np.testing.assert_allclose(path.dy, returns, atol=1e-14)


def test_increments_with_other_options():
    text = "t,r,u\n1,10,5\n2,-50,6\n3,100,7\n5,0,8\n"
    path = read_text(text, column="r", increments=True, scale=0.01, log=True, gap=1)
    assert path.t.tolist() == [0, 1, 2, 3, 5] and path.valid.tolist() == [True, True, True, False]
    np.testing.assert_allclose(np.exp(path.y), [1, 1.1, 0.55, 1.1, 1.1])
    driven = read_text(text, column="r", covariates="u", increments=True)
    assert (driven.y.tolist(), driven.covariates["u"].tolist()) == ([0, -50, 50, 50], [5, 6, 7, 8])
    ages = read_text(text, column="r", increments=True, reverse=True)
    assert (ages.t.tolist(), ages.dy.tolist()) == ([-6, -5, -3, -2, -1], [0, 100, -50, 10])
    assert js.read_many(io.StringIO(text), increments=True)["u"].y.tolist() == [0, 5, 11, 18, 26]


def test_increments_that_go_with_their_rows_are_warned_of():
    whole = pd.Series([1.0, 2, 3, 4], pd.date_range("2024-01-01", periods=4))
    holed, options = whole.drop(whole.index[2]), {"dt": 1, "increments": True}
    both = pd.DataFrame({"r": whole, "u": holed})
    for source, more in [
        (whole, {"covariates": holed}),
        ([holed, whole], {}),
        (both, {"column": "r", "covariates": "u"}),
        (both, {"column": ["r", "u"]}),
    ]:
        with pytest.warns(js.EstimationWarning, match="increments of 1 row.*2024-01-03"):
            js.read(source, **options, **more)
    with warnings.catch_warnings(action="error"):  # a holiday, and a covariate that starts late
        assert js.read(both, column="u", **options).y.tolist() == [0, 1, 3, 7]
        assert js.read(whole, covariates=whole[1:], **options).y.tolist() == [0, 3, 7]


def test_increments_from_the_shell(tmp_path, capsys):
    returns = np.random.default_rng(0).normal(0.1, 1, 60)
    pd.DataFrame({"r": returns}).to_csv(file := tmp_path / "a.csv", index=False)
    assert main(f"fit {file} --increments --dt 1 --model brownian --json".split()) == 0
    found = json.loads(capsys.readouterr().out)["params"]
    assert found == approx({"mu": returns.mean(), "sigma": returns.std()}, 1e-5)
