"""A fit of each series, against closed forms and against fits of one series at a time."""

import warnings

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import approx, compilations, ou_path

import jaxsde as js
from jaxsde._input import limit
from jaxsde._studies.padding import rounds

BROWNIAN = js.models.brownian()


def walk(n, seed=0, sigma=1.0):
    rng = np.random.default_rng(seed)
    h = rng.uniform(0.5, 1.5, n)
    return js.Path(np.r_[0, h.cumsum()], np.r_[0, (sigma * h**0.5 * rng.normal(size=n)).cumsum()])


def closed_form(path):
    keep = np.asarray(path.mask)
    dy, h = np.asarray(path.dy)[keep], np.asarray(path.dt)[keep]
    mu = dy.sum() / h.sum()
    return [mu, np.sqrt(np.mean((dy - mu * h) ** 2 / h))]


WALKS = {"$a$": walk(5), "b": walk(30, 1, 1e-6), "007": walk(17, 2, 1e6)}


def test_each_series_has_its_own_estimate_by_name_or_number():
    gappy = WALKS["b"].replace(valid=np.arange(30) % 4 > 0)
    fits = js.fit_each(BROWNIAN, paths := WALKS | {"gappy": gappy})
    np.testing.assert_allclose(fits.theta, [closed_form(path) for path in paths.values()], 1e-6)
    assert list(fits) == list(paths) and fits.n.tolist() == [5, 30, 17, 22] and "b" in fits
    assert type(fits["b"]) is js.Fit and fits["b"].context.path is paths["b"]
    assert fits[-3].params == fits["b"].params and fits.params["mu"][1] == fits[1].params["mu"]
    frame = fits.to_frame()
    assert frame.loc["007", "sigma_stderr"] == fits["007"].stderr["sigma"]
    with pytest.raises(KeyError, match="No series is called 'c'"):
        fits["c"]
    with pytest.raises(IndexError, match="There are 4 fits"):
        fits[4]
    numbered = js.fit_each(BROWNIAN, {np.int64(2): WALKS["b"], 0: WALKS["007"]})
    assert numbered[0].n == 17 and list(js.fit_each(BROWNIAN, list(WALKS.values()))) == [0, 1, 2]


def test_other_data_of_like_size_compile_nothing():
    js.fit_each(BROWNIAN, WALKS)
    with compilations() as lowered:
        js.fit_each(BROWNIAN, [walk(n) for n in (9, 28, 4, 11)])
    assert not lowered


@pytest.mark.slow
def test_fits_and_warnings_are_those_of_one_series_at_a_time():
    model, likelihood, fixed = js.models.ou(), js.Holder(0.2), {"mean": 1.0}
    paths = {"slow": ou_path(1, 0.1), "fine": ou_path(), "fast": ou_path(2, 6.0)}
    paths["longer"] = ou_path(3, t=np.arange(4001) / 20)
    with pytest.warns(js.EstimationWarning, match="Series '(slow|fast|fine)'"):
        fits = js.fit_each(model, paths, likelihood, fixed=fixed)
    for name, texts in list(zip(paths, fits.warnings, strict=True))[:3]:
        with warnings.catch_warnings(record=True, action="always") as caught:
            alone = js.fit(model, paths[name], likelihood, fixed=fixed)
        assert list(texts) == [str(each.message) for each in caught]
        assert fits[name].params == approx(alone.params, 1e-5)
        assert fits[name].stderr == approx(alone.stderr, 1e-4)
        assert fits[name].to_dict()["warnings"] == list(texts)
    assert fits.warnings[0] and fits.warnings[0] != fits.warnings[2]


@pytest.mark.slow
def test_a_bad_series_has_a_reason_and_touches_no_other():
    good = js.Path(np.arange(21.0), np.exp(walk(20).y / 10))
    bad = {
        "non-positive": good.replace(y=good.y - good.y[3]),
        "constant": good.replace(y=np.ones(21)),
        "too few": js.Path([0, 1], [1.0, 2.0]),
        "other states": js.Path([0, 1, 2], np.arange(1.0, 7).reshape(3, 2)),
    }
    fits = js.fit_each(js.models.gbm(), {**bad, "good": good})
    assert fits.status.tolist() == [js.Status.BAD_DATA] * 4 + [js.Status.CONVERGED]
    assert all(name in fits.to_frame().loc[name, "warnings"] for name in bad)
    assert "constant" in fits["constant"].summary() and "4 bad data" in fits.summary()
    returns = np.diff(good.y) / good.y[:-1]
    assert fits["good"].params == approx({"mu": returns.mean(), "sigma": returns.std()}, 1e-6)
    assert fits.to_dict()["fits"][0]["params"] == {"mu": None, "sigma": None}
    none = js.fit_each(js.models.gbm(), {"constant": bad["constant"]})
    assert np.isnan(none.theta).all() and "constant" in none.summary()
    plt.close(none.plot())


@pytest.mark.slow
def test_an_objective_that_is_not_finite_is_explained_as_for_one_fit():
    model = js.SDE(None, lambda t, y, p: p["s"] * jax.numpy.sqrt(y), bounds={"s": (0, 9)})
    paths = [js.Path([0, 1, 2, 3], y) for y in ([1.0, 2, 4, 3], [1.0, -2, 4, 3])]
    fits = js.fit_each(model, paths, init={"s": 1.0})
    assert fits.status.tolist() == [js.Status.CONVERGED, js.Status.NOT_FINITE]
    assert "first at row 1, where y is -2" in fits.warnings[1][0]


def test_wrong_arguments_raise(monkeypatch):
    with pytest.raises(ValueError, match="fixed"):
        js.fit_each(BROWNIAN, WALKS, fixed={"kappa": 1})
    with pytest.raises(ValueError, match="`cov`"):
        js.fit_each(BROWNIAN, WALKS, cov="none")
    with pytest.raises(TypeError, match=r"For one path use js\.fit"):
        js.fit_each(BROWNIAN, WALKS["b"])
    with pytest.raises(ValueError, match="known data"):
        jax.jit(lambda paths: js.fit_each(BROWNIAN, paths))(WALKS)
    monkeypatch.setattr(limit, "MAX_SERIES", 2)
    for call in lambda: js.fit_each(BROWNIAN, WALKS), lambda: js.windows(WALKS["b"], 5):
        with pytest.raises(ValueError, match="the limit is 2"):
            call()


@given(st.lists(st.integers(1, 10**6), min_size=1, max_size=40), st.integers(1, 200))
def test_every_series_is_in_one_round_with_little_padding(lengths, copies):
    lengths = np.tile(lengths, copies)
    found = rounds(lengths)
    assert sorted(np.concatenate([rows for rows, _, _ in found])) == list(range(len(lengths)))
    assert all(len(rows) <= size and lengths[rows].max() <= n for rows, size, n in found)
    assert sum(len(rows) * n for rows, _, n in found) < 1.6 * (lengths + 300).sum() + 2e6


def test_several_rounds_keep_the_order(monkeypatch, capsys):
    monkeypatch.setattr("jaxsde._studies.padding._ROUND_ROWS", 8 * 332)
    batch = jax.tree.map(lambda *x: np.stack(x), *(walk(30, seed) for seed in range(20)))
    fits = js.fit_each(BROWNIAN, batch, progress=True)
    np.testing.assert_allclose(fits.theta, [closed_form(walk(30, i)) for i in range(20)], 1e-6)
    assert "/20" in capsys.readouterr().err


def test_fits_are_stored_and_drawn(tmp_path):
    fits = js.fit_each(BROWNIAN, WALKS)
    js.save(tmp_path / "fits.npz", fits)
    loaded = js.load(tmp_path / "fits.npz")
    assert loaded.to_frame().equals(fits.to_frame()) and loaded["b"].n == 30 and loaded.summary()
    figure = loaded.plot()
    assert [x.get_text() for x in figure.axes[0].get_yticklabels()] == [r"\$a\$", "b", "007"]
    plt.close(figure)


def test_windows():
    days = pd.date_range("2024-01-01", periods=41)
    table = pd.DataFrame({"y": walk(40).y, "x": np.arange(41.0)}, days)
    path = js.read(table, column="y", covariates="x", unit="day")
    each = js.windows(path, 20, 9)
    assert list(each) == ["2024-01-21", "2024-01-30", "2024-02-08"]
    assert each["2024-01-30"].covariates["x"].tolist() == list(range(9, 30))
    assert each["2024-01-30"].origin.stamps[0] == days[9]
    fits = js.fit_each(BROWNIAN, each := js.windows(walk(40), 20, 9))
    assert list(fits) == np.asarray(walk(40).t)[[20, 29, 38]].tolist()
    np.testing.assert_allclose(fits.theta, list(map(closed_form, each.values())), 1e-6)
    figure = fits.plot()
    np.testing.assert_array_equal(
        figure.axes[1].lines[0].get_xydata().T, [list(fits), fits.theta[:, 1]]
    )
    plt.close(figure)
    with pytest.raises(ValueError, match="the path has 40 increments"):
        js.windows(path, 41)


def test_a_dict_is_pooled_with_its_notes():
    table = pd.DataFrame({"id": list("aaabbbbc"), "t": [0, 1, 2, 0, 1, 2, 3, 0]})
    paths = js.read_many(table.assign(x=[0, 3, 4, 50, None, 52, 50, 9]), unit="hours")
    pooled = js.fit(BROWNIAN, paths, fixed={"mu": 0})
    assert pooled.params["sigma"] ** 2 == approx((9 + 1 + 4 / 2 + 4) / 4, 1e-6)
    for words in "hours", "1 of 3 series as too short", "Series 'b': Dropped 1 row":
        assert words in pooled.summary()
    traced = jax.jit(lambda paths: js.loglik(BROWNIAN, pooled.params, paths))(paths)
    assert traced == approx(pooled.loglik)


@pytest.mark.slow
def test_real_tickers(data):
    paths = js.read_many(data / "stocks-long.csv", dt="1/12")
    sigma = js.fit_each(js.models.gbm(), paths, js.Exact()).to_frame()["sigma"].to_dict()
    expected = {"AAPL": 0.5446, "AMZN": 0.5893, "GOOG": 0.3886, "IBM": 0.2894, "MSFT": 0.3425}
    assert sigma == approx(expected, abs=5e-5)


def test_real_tracks_share_a_fit(data):
    tracks = js.read_many(data / "particle-tracks.csv", by="trajectory", column="x", time="frame")
    pooled = js.fit(BROWNIAN, tracks, fixed={"mu": 0})
    assert (pooled.n, pooled.params["sigma"]) == (1_520, approx(2.3377, abs=5e-5))


def test_the_windows_of_several_series_are_drawn_as_a_line_each():
    walks = np.random.default_rng(0).normal(size=(2, 61)).cumsum(1)
    paths = {
        f"{name}/{end}": window
        for name, y in zip("AB", walks, strict=True)
        for end, window in js.windows(js.Path(np.arange(61.0), y), 20, 10).items()
    }
    fits = js.fit_each(js.models.brownian(), paths)
    lines = fits.plot().axes[1].lines[:2]
    assert [line.get_label() for line in lines] == ["A", "B"]
    np.testing.assert_array_equal(lines[1].get_ydata(), fits.params["sigma"][5:])
