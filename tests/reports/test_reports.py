import json

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import KEY, TIMES, approx, brownian_with_jumps, ou_path

import jaxsde as js

MODEL = js.models.ou()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def labels(figure):
    figure.canvas.draw()
    return {text for ax in figure.axes for text in (ax.get_xlabel(), ax.get_ylabel())}


def test_a_summary_shows_the_figures_in_declared_order():
    fit = js.fit(MODEL, ou_path(), js.Holder(0.2))
    lines = [line.split() for line in fit.summary().splitlines()]
    rows = {words[0]: words[1:] for words in lines if words and words[0] in fit.names}
    assert tuple(rows) == MODEL.names
    for name, row in rows.items():
        expected = [fit.params[name], fit.stderr[name], *fit.confint()[name]]
        assert [float(word) for word in row] == approx(expected, 1e-5)
    assert "Hölder, lam = 0.2" in fit.summary()
    assert fit.to_frame().loc["sigma", "stderr"] == approx(fit.stderr["sigma"])


def test_to_dict_is_strict_json_even_if_a_variance_is_infinite():
    model = js.SDE(lambda t, y, p: p["mu"], lambda t, y, p: p["a"] * p["b"])
    fit = js.fit(model, ou_path(), init={"mu": 0.0, "a": 1.0, "b": 2.0})
    plain = json.loads(json.dumps(fit.to_dict(), allow_nan=False))
    assert plain["stderr"]["a"] is None and plain["status"] == "not identified"


def test_a_batch_has_a_summary_a_table_and_a_plot():
    ys = np.stack([ou_path(0).y, np.full(1001, np.nan), ou_path(2).y])
    fits = js.batched(lambda y: js.fit(MODEL, js.Path(TIMES, y)))(ys)
    assert "Converged   2" in fits.summary() and "Not finite  1" in fits.summary()
    assert fits.to_frame().loc[(1, "mean"), "status"] == "not finite"
    assert set(MODEL.names) <= labels(fits.plot())
    with pytest.raises(ValueError, match="batch of shape"):
        fits.to_dict()


def test_the_plot_of_a_fit_marks_its_jumps():
    path, where = brownian_with_jumps()
    figure = js.fit(js.models.brownian(), path, js.DensityPower(0.2)).plot()
    (marks,) = (line for line in figure.axes[0].lines if line.get_label() == "5 jumps")
    np.testing.assert_allclose(marks.get_xdata(), (np.array(where) + 1) / 1000)
    assert {"normal quantile", "lag"} <= labels(figure)


def test_the_plot_along_lam_passes_through_the_fits():
    fit = js.fit(MODEL, ou_path(), js.Holder(0.2))
    lams, sigmas = fit.plot(kind="lam").axes[2].lines[0].get_data()
    assert np.interp(0.2, lams, sigmas) == approx(fit.params["sigma"], 1e-6)
    assert sigmas[0] == approx(js.fit(MODEL, ou_path()).params["sigma"], 1e-6)
    with pytest.raises(ValueError, match="needs a Hölder or density-power fit"):
        js.fit(MODEL, ou_path()).plot(kind="lam")


def test_a_path_is_drawn_with_its_gaps():
    path = js.Path([0, 1, 2, 3], [5.0, 6.0, 7.0, 8.0], valid=np.array([True, False, True]))
    np.testing.assert_array_equal(path.plot().axes[0].lines[0].get_ydata(), [5, 6, np.nan, 7, 8])
    assert path.to_frame()["y"].tolist() == [5, 6, 7, 8] and "Increments    2" in path.summary()


def test_forecasts_and_studies_are_drawn():
    future = js.forecast(
        MODEL, ou_path(), js.fit(MODEL, ou_path()), 0.5, key=KEY, n_paths=4000, steps=10
    )
    np.testing.assert_allclose(future.plot().axes[0].lines[-1].get_ydata(), future.quantile(0.5))
    (ax,) = js.study(jax.random.normal, 100, key=KEY, truth=0.25).plot().axes
    assert sum(bar.get_height() for bar in ax.patches) == 100 and ax.lines[0].get_xdata()[0] == 0.25


@pytest.mark.parametrize("name", ["<b>x</b>", r"$\bad", r"$\bad$"])
def test_a_users_name_stays_text(name):
    import pandas as pd

    path = js.read(pd.Series(np.asarray(ou_path().y), TIMES, name=name))
    fit = js.fit(MODEL, path)
    assert name in fit.summary() and "<b>" not in fit._repr_html_()
    assert name.replace("$", r"\$") in labels(fit.plot())
