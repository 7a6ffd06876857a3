"""Potentials and densities against closed forms; dates against the calendar; displays."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import KEY, approx, ou_path

import jaxsde as js
from jaxsde._compiler.trees import with_fields
from jaxsde._data.dates import later_dates
from jaxsde._diagnostics.stationary import landscape

OU = js.models.ou()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_the_potential_and_density_of_a_linear_drift():
    fit = js.fit(OU, ou_path())
    kappa, mean, sigma = np.asarray(fit.theta)
    x, density = fit.plot(kind="density").axes[0].lines[0].get_data()
    np.testing.assert_allclose(density, stats.norm.pdf(x, mean, sigma / (2 * kappa) ** 0.5), 1e-4)
    x, potential = fit.plot(kind="potential").axes[0].lines[0].get_data()
    np.testing.assert_allclose(potential, kappa * (x - mean) ** 2 / 2, atol=1e-5)
    slopes = np.array([(x[-1] - mean) ** 2 / 2, -kappa * (x[-1] - x[np.argmin(potential)]), 0])
    stderr = landscape(OU, ou_path(), fit).potential_stderr[-1]
    assert stderr == approx(np.sqrt(slopes @ fit.cov @ slopes), 1e-3)


@pytest.mark.parametrize(
    ("model", "theta", "law"),
    [
        (js.models.cir(), [2.0, 1.0, 1.0], stats.gamma(4, scale=0.25)),
        (js.models.cir(), [1.0, 1.0, 2.0], stats.gamma(0.5, scale=2)),
        (OU, [-1.0, 1.0, 1.0], None),
        (OU, [0.0, 1.0, 1.0], None),
        (js.models.gbm(), [0.01, 1.0], None),
        (js.models.gbm(), [2.0, 1.0], None),
        (js.SDE(None, lambda t, y, p: p["s"] * y, {"s": (0, 9)}), [1.0], None),
    ],
)
def test_a_density_is_normalised_beyond_the_data_or_found_not_to_exist(model, theta, law):
    from jaxsde._model.layout import Layout

    path = js.Path([0, 1, 2, 3], [1.0, 0.8, 1.5, 1.2])
    fit = js.fit(OU, ou_path())
    fit = with_fields(fit, layout=Layout(model.entries), theta=np.array(theta), cov=None)
    found = landscape(model, path, fit)
    if law is None:
        assert found.density is None
    else:
        np.testing.assert_allclose(found.density, law.pdf(found.states), 2e-3)


def test_a_model_that_changes_with_time_has_no_density():
    model = js.SDE(lambda t, y, p: jax.numpy.sin(t) - y, OU.diffusion, OU.bounds)
    with pytest.raises(ValueError, match="changes with time"):
        landscape(model, ou_path(), js.fit(OU, ou_path()))


@pytest.mark.parametrize(
    ("index", "options", "ahead", "expected"),
    [
        (pd.bdate_range("2021-01-04", "2024-03-01"), {"dt": 1}, [0, 1, 5], "03-01 03-04 03-08"),
        (pd.date_range("2024-01-01", "2024-02-27"), {"unit": "week"}, [1, 2], "03-05 03-12"),
        (pd.date_range("2020", "2024", freq="MS"), {"dt": 1 / 12}, [1 / 12, 0.5], "02-01 07-01"),
        (pd.date_range("2020", "2024", freq="ME"), {"dt": 1}, [2, 4], "02-29 04-30"),
        (pd.date_range("2024", periods=9, freq="h"), {"unit": "day"}, [0.5], "01-01T20:00:00"),
    ],
)
def test_later_dates_keep_to_the_calendar_of_the_data(index, options, ahead, expected):
    path = js.read(pd.Series(np.arange(len(index)) ** 0.5, index), **options)
    dates = later_dates(path, np.asarray(path.t)[-1] + np.array(ahead))
    assert list(map(str, dates)) == [f"2024-{day}" for day in expected.split()]


def test_a_forecast_shows_its_dates():
    days = pd.date_range(end="2024-01-31", periods=1001)
    path = js.read(pd.Series(np.asarray(ou_path().y), days), dt=0.05)
    future = js.forecast(OU, path, js.fit(OU, path), 0.5, key=KEY, n_paths=4000, steps=10)
    assert future.to_frame()["date"].iloc[-1] == pd.Timestamp("2024-02-10")
    assert future.to_dict()["date"][1] == "2024-02-01" and "2024-02-10" in future.summary()
    assert future.plot().axes[0].lines[-1].get_xdata()[-1] == np.datetime64("2024-02-10")


def test_each_state_has_its_own_axis():
    table = pd.DataFrame({"t": [0, 1, 2], "big": [1e6, 3e6, 2e6], "small": [0.2, 0.1, 0.3]})
    path = js.read(table, column=["big", "small"])
    axes = path.plot().axes
    assert [ax.get_ylabel() for ax in axes] == ["big", "small"] and axes[1].get_ylim()[1] < 1
    assert len(path.plot(ax=plt.subplots()[1]).axes[0].lines) == 2


def test_a_result_is_one_line_at_a_prompt():
    fit = js.fit(OU, ou_path())
    kappa, error = fit.params["kappa"], fit.stderr["kappa"]
    assert repr(fit).startswith(f"<Fit: kappa={kappa:.4g} ± {error:.2g}, mean=")
    assert repr(fit).endswith("; 1,000 increments; converged>")
    batch = jax.tree.map(lambda x: np.stack([x, x]), fit)
    assert repr(batch) == "<Fit of shape (2,): kappa, mean, sigma; 2 converged>"
    assert "theta=None" in repr(jax.tree.map(lambda x: None, fit))
