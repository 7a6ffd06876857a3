"""Forecasts over long horizons, and from models whose futures leave their domain."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pandas.tseries import holiday
from scipy import linalg
from support import KEY, ou_path

import jaxsde as js

OU, PATH = js.models.ou(), ou_path()
WITHOUT_TRANSITION = js.SDE(OU.drift, OU.diffusion, OU.bounds)


@pytest.mark.parametrize("scheme", ["euler", "kessler", "shoji-ozaki", "moments"])
def test_a_far_forecast_is_the_stationary_law(scheme):
    fit = js.fit(OU, PATH)
    model = WITHOUT_TRANSITION.with_scheme(scheme)
    end = js.forecast(model, PATH, fit, 100.0, key=KEY, steps=4, n_paths=4000).y[:, -1]
    sd = fit.params["sigma"] / np.sqrt(2 * fit.params["kappa"])
    assert abs(end.mean() - fit.params["mean"]) < 0.07 * sd and abs(end.std() / sd - 1) < 0.07


def test_a_horizon_beyond_the_most_steps_gets_a_warning():
    with pytest.warns(js.EstimationWarning) as caught:
        js.forecast(WITHOUT_TRANSITION, PATH, js.fit(OU, PATH), 1e7, key=KEY, n_paths=2)
    assert "too long for Euler" in str(caught[-2].message) and "explode" in str(caught[-1].message)


@pytest.mark.slow
def test_an_oscillator_fitted_by_moments_keeps_its_amplitude():
    matrix, root = np.array([[0, 1], [-25, -0.5]]), np.array([[0.0], [1.0]])
    model = js.SDE(lambda t, y, p: matrix @ y, lambda t, y, p: p["s"] * root, {"s": (0.1, 9)})
    model = model.with_scheme("moments")
    path = js.simulate(model, {"s": 1.0}, np.arange(101) / 5, [0, 0], key=KEY, substeps=200)
    fit = js.fit(model, path, init={"s": 1.0})
    end = js.forecast(model, path, fit, 20.0, key=KEY, n_paths=2000).y[:, -1]
    law = linalg.solve_continuous_lyapunov(matrix, -(float(fit.params["s"]) ** 2) * root @ root.T)
    np.testing.assert_allclose(end.std(0), np.diag(law) ** 0.5, rtol=0.1)


def volatile(sign=1, **options):
    """The middle state is a variance that reaches zero; the last has a root too, but stays away."""
    model = js.SDE(
        lambda t, y, p: jnp.array([0, sign * 0.04 - y[1], 0]),
        lambda t, y, p: jnp.sqrt(jnp.array([1, sign * p["v"] ** 2 * y[1], 1e-4 * y[2]])),
        {"v": (0.01, 5)},
        **options,
    )
    path = js.simulate(model, {"v": 0.6}, np.arange(101) / 5000, [0, sign * 0.04, 1], key=KEY)
    fit = js.fit(model, path, init={"v": 1.0})
    return js.forecast(model, path, fit, 2.0, key=KEY, n_paths=200)


def test_lost_futures_are_explained_and_counted_everywhere():
    advice = r"y\[1\] falls .* domain=\(\[-np.inf, 0, -np.inf\], np.inf\)"
    with pytest.warns(js.EstimationWarning, match=advice):
        future = volatile()
    lost = int(np.isnan(future.y[:, -1]).any(1).sum())
    assert 0 < lost == future.lost == future.to_frame()["lost"].iloc[-1]
    assert np.isfinite(future.quantile([0.1, 0.5])).all() and future.to_frame().notna().all(
        axis=None
    )
    assert f"{lost} of the 200 futures" in future.summary()
    assert f"{lost} of 200" in future.plot().axes[0].get_legend().get_title().get_text()
    plt.close("all")
    with pytest.warns(js.EstimationWarning, match=r"y\[1\] rises"):
        volatile(-1)


@pytest.mark.filterwarnings("error::jaxsde.EstimationWarning")
def test_the_advised_domain_cures_it():
    future = volatile(domain=([-np.inf, 0, -np.inf], np.inf))
    assert future.lost == 0 and future.y[..., 1].min() >= 0 and "lost" not in future.to_frame()


def test_a_forecast_under_jit_is_the_eager_one():
    fit = js.fit(OU, PATH)

    def futures(key):
        return js.forecast(WITHOUT_TRANSITION, PATH, fit, 1.0, key=key, n_paths=5).y

    np.testing.assert_allclose(jax.jit(futures)(KEY), futures(KEY))


def test_an_integer_covariate_indexes_a_parameter_in_simulations_and_forecasts():
    model = js.SDE(
        lambda t, y, p, x: p["mu"][x["regime"]], lambda t, y, p, x: 1e-6, covariates=["regime"]
    )
    regime, mu = np.arange(11) % 3, np.array([1.0, -2.0, 4.0])
    options = {"key": KEY, "covariates": {"regime": regime}}
    path = js.simulate(model, {"mu": mu}, np.arange(11), 0.0, substeps=2, **options)
    fit = js.fit(model, path, init={"mu": np.zeros(3)})
    future = js.forecast(model, path, fit, 10.0, steps=10, n_paths=2, **options)
    for moves in path.dy, *np.diff(future.y):
        np.testing.assert_allclose(moves, mu[regime[:-1]], atol=1e-4)


HOLIDAYS = [
    holiday.Holiday("Christmas", month=12, day=25),
    *(holiday.USThanksgivingDay, holiday.USMartinLutherKingJr, holiday.USMemorialDay),
]


def forecast_of(days, steps, **options):
    y = np.exp(np.random.default_rng(0).normal(0, 0.01, len(days)).cumsum())
    path = js.read(pd.Series(100 * y, days, name="price"), dt=1 / 252, **options)
    model = js.models.brownian()
    return js.forecast(model, path, js.fit(model, path), steps / 252, key=KEY, steps=steps)


@pytest.mark.parametrize(
    "calendar",
    [
        pd.offsets.BusinessDay(),
        pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu"),
        pd.offsets.CustomBusinessDay(calendar=holiday.AbstractHolidayCalendar(rules=HOLIDAYS)),
    ],
    ids=["weekdays", "another week", "holidays"],
)
@pytest.mark.parametrize("hour", ["", " 16:00"])
def test_a_forecast_falls_on_the_next_trading_days(calendar, hour):
    days = pd.date_range("2014-01-02" + hour, "2019-06-03" + hour, freq=calendar)
    future = forecast_of(days[:-150], 150)
    np.testing.assert_array_equal(future.dates, days[-151:])
    np.testing.assert_array_equal(future.plot().axes[0].lines[-1].get_xdata(), days[-151:])


def test_a_series_read_as_logarithms_is_forecast_in_its_own_units_too():
    days = pd.bdate_range("2022-01-03", periods=300)
    future, plain = forecast_of(days, 150, log=True), forecast_of(days, 150)
    table, own = future.to_frame(), future.in_own_units()
    assert table["price median"].iloc[0] == pytest.approx(float(plain.path.y[-1]))
    np.testing.assert_allclose(table["price 2.5%"], own.quantile(0.025), rtol=1e-5)
    np.testing.assert_allclose(own.path.y, plain.path.y)
    assert "price 97.5%" in future.summary() and "price median" in future.to_dict()
    assert own.plot().axes[0].get_ylabel() == "price" and "price median" not in plain.to_dict()
    with pytest.raises(ValueError, match="log=True"):
        plain.in_own_units()
