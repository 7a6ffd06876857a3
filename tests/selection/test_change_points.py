"""`change_points`, against sums of squares and real series."""

import json

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import KEY, compilations

import jaxsde as js

MODEL, HOLDER, DRIFTLESS = js.models.brownian(), js.Holder(0.3), {"mu": 0.0}
SIGMAS = np.repeat([1, 1.6, 1], 500)


def walk(moves):
    return js.Path(np.arange(len(moves) + 1), np.r_[0, np.cumsum(moves)])


def normals(seed, count=1500):
    return np.random.default_rng(seed).normal(size=count)


def about_clustering(changes):
    return [x for x in changes.to_dict()["warnings"] if x.startswith("Clustered volatility exp")]


@pytest.fixture(scope="module")
def spiked():
    y = np.asarray(walk(normals(0) * SIGMAS).y) + 30.0 * (np.arange(1501) % 170 == 99)
    return js.read(pd.Series(y, pd.date_range("2001-01-01", periods=1501), name="<b>"), dt=1)


@pytest.fixture(scope="module")
def changes(spiked):
    return js.change_points(MODEL, spiked, HOLDER)


def test_one_change_of_variance_is_that_of_the_cumulated_squares():
    moves = normals(1, 600) * np.repeat([1, 1.4], [400, 200])
    found = js.change_points(MODEL, walk(moves), fixed=DRIFTLESS)
    squares, k = moves**2, np.arange(1, 600)
    bridge = np.cumsum(squares - squares.mean()) / squares.std() / 600**0.5
    radius = np.abs(bridge[9:-10]).max() + 0.5826 / 600**0.5
    assert_allclose(found.pvalue, stats.kstwobign.sf(radius), rtol=0.01)
    early = squares.cumsum()[:-1]
    profile = -k * np.log(early / k) - (600 - k) * np.log((squares.sum() - early) / (600 - k))
    row = k[profile.argmax()]
    assert found.times.tolist() == [row]
    sigmas = [fit.params["sigma"] for fit in found.fits]
    assert_allclose(sigmas, [x.mean() ** 0.5 for x in np.split(squares, [row])], rtol=1e-6)


def test_holder_finds_both_changes_among_spikes(changes, spiked):
    assert changes.count == 2 and (changes.pvalues < 1e-6).all()
    assert_allclose(changes.times, [500, 1000], atol=40)
    assert (changes.lower < changes.times).all() and (changes.times < changes.upper).all()
    assert not about_clustering(changes)
    middle = js.fit(MODEL, spiked.between(*changes.dates), HOLDER)
    assert_allclose(changes.fits[1].theta, middle.theta, rtol=1e-6)
    assert_allclose(changes.fits[1].cov, middle.cov, rtol=1e-4)
    assert np.array_equal(changes.fits[1].context.path.origin.stamps[[0, -1]], changes.dates)


def test_only_the_chosen_parameters_are_tested():
    path = walk(normals(2) + np.repeat([0, 0.5], [900, 600]))
    assert_allclose(js.change_points(MODEL, path, HOLDER, among="mu").times, [900], atol=60)
    assert js.change_points(MODEL, walk(normals(2) * SIGMAS), HOLDER, among="mu").count == 0


def test_no_change_is_an_ordinary_result_and_a_new_length_compiles_nothing(changes):
    with compilations() as lowered:
        found = js.change_points(MODEL, walk(normals(3, 1234)), HOLDER, error_rate=0.001)
    assert found.count == 0 and found.times.shape == (0,) and found.fits == (found.whole,)
    assert "none, at an error rate of 0.001" in found.summary() and found.to_frame().empty
    assert not lowered


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_units_do_not_matter(changes, spiked, unit):
    found = js.change_points(MODEL, js.Path(spiked.t / unit, spiked.y * unit), HOLDER)
    assert np.array_equal(found.rows, changes.rows)


def test_it_is_shown_with_dates_and_saved(changes, tmp_path):
    dates = pd.Timestamp("2001-01-01") + pd.to_timedelta(np.asarray(changes.times), "D")
    assert (changes.to_frame()["date"] == dates).all()
    assert all(f"{date:%Y-%m-%d} (95% interval" in changes.summary() for date in dates)
    assert "<b>" not in changes._repr_html_() and "&lt;b&gt;" in changes._repr_html_()
    figure = changes.plot()
    assert [ax.get_ylabel() for ax in figure.axes] == ["<b>", "mu", "sigma"]
    assert set(figure.axes[2].lines[-1].get_ydata()) == {x.theta[1].item() for x in changes.fits}
    plt.close(figure)
    js.save(tmp_path / "changes.npz", changes)
    loaded = js.load(tmp_path / "changes.npz")
    assert json.dumps(loaded.to_dict()["changes"]) == json.dumps(changes.to_dict()["changes"])
    assert np.array_equal(loaded.fits[2].params["sigma"], changes.fits[2].params["sigma"])


def test_clustered_volatility_is_named():
    variance, moves = 1.0, []
    for shock in normals(4, 4000):
        moves.append(variance**0.5 * shock)
        variance = 0.02 + 0.88 * variance + 0.1 * moves[-1] ** 2
    with pytest.warns(js.EstimationWarning, match="Clustered volatility explains"):
        assert js.change_points(MODEL, walk(moves), HOLDER).count > 0


def test_a_search_that_is_cut_short_says_so(spiked):
    with pytest.warns(js.EstimationWarning, match="stopped at 1 change"):
        assert js.change_points(MODEL, spiked, HOLDER, most=1).is_cut_short


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        (walk(normals(0, 19)), {}, "too short to split: it has 19 increments.*needs 10"),
        (walk(normals(0, 99)), {"shortest": 50}, "too short to split"),
        ([walk(normals(0, 99))] * 2, {}, "several series"),
        (walk(normals(0, 99)), {"among": "kappa"}, "`among`.*'kappa'"),
        (walk(normals(0, 99)), {"most": 10**6}, "`most` must be at most 1,000"),
        (walk(normals(0, 99)), {"level": 95}, "`level`"),
    ],
)
def test_refusals_give_the_reason(path, options, message):
    with pytest.raises(ValueError, match=message):
        js.change_points(MODEL, path, **options)


def test_the_dow_jones_changed_in_march_1973(data):
    path = js.read(data / "djia-weekly.csv", dt=1, log=True)
    found = js.change_points(MODEL, path)
    assert found.times.tolist() == [89] and str(found.dates[0]).startswith("1973-03-16")
    assert_allclose([x.params["sigma"] for x in found.fits], [0.015658, 0.028110], rtol=0.01)


@pytest.mark.slow
def test_a_batch_gives_what_single_calls_do_and_a_study_counts_the_changes():
    moves = np.array([normals(5) * SIGMAS, normals(6), np.full(1500, np.nan)])

    def trial(key):
        own = jax.numpy.asarray(moves)[jax.random.randint(key, (), 0, 3)]
        path = js.Path(np.arange(1501), jax.numpy.append(0, own.cumsum()))
        found = js.change_points(MODEL, path, HOLDER, most=3)
        figures = [found.count, *found.rows[0], found.fits[0].theta[1]]
        return {"changes": found, "figures": jax.numpy.array(figures)}

    result, singles = js.study(trial, 12, key=KEY), []
    for each in moves[:2]:
        found = js.change_points(MODEL, walk(each), HOLDER)
        rows = found.rows[0] if found.count else [-1] * 3
        singles.append([found.count, *rows, found.fits[0].theta[1]])
    decisions, figures = result.outcomes
    sound = np.asarray(decisions.status) == 0
    which = np.where(figures.estimate[sound, 0] > 0, 0, 1)
    assert set(which) == {0, 1} and not sound.all()
    assert_allclose(figures.estimate[sound], np.array(singles)[which], rtol=1e-6)
    rejected = result.table().loc["changes", "rejected"]
    assert_allclose(rejected, np.mean(which == 0) * np.array([1, 1, 0, 0]))
