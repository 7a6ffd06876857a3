"""Real downloads, each read with little more than a column and a time scale."""

import numpy as np
import pandas as pd
import pytest

from jaxsde._input.read import read


@pytest.mark.parametrize(
    ("file", "size", "first", "last"),
    [
        ("fred-dgs10.csv", 14_802, 4.06, 1.64),
        ("fred-dtb3.csv", 6_521, 5.27, 3.59),
        ("yahoo-sp500.csv", 2_617, 1831.97998, 5304.720215),
        ("yahoo-vix.csv", 2_617, 14.23, 11.93),
        ("bundesbank-eurusd.csv", 5_964, 1.1789, 1.0878),
    ],
)
@pytest.mark.parametrize("time_scale", [{"dt": "1/252"}, {"unit": "year"}], ids=str)
def test_daily_series(data, file, size, first, last, time_scale):
    y = np.asarray(read(data / file, **time_scale).y)
    assert (len(y), y[0], y[-1]) == (size, first, last)


def test_an_appended_cache_of_minutes(data):
    assert len(read(data / "spy-1min.csv", dt=1).y) == 8_360
    path = read(data / "spy-1min.csv", unit="minute", gap="night")
    assert len(path.y) == 8_360 and np.sum(~np.asarray(path.valid)) == 22


def test_trades(data):
    options = {"log": True, "hours": "09:30-16:00"}
    ticks = read(data / "trades.csv", dt=1, **options)
    assert np.sum(np.square(ticks.dy)) == pytest.approx(5.4e-4, abs=5e-6)
    path = read(data / "trades.csv", unit="minute", ties="last", **options)
    every_five = pd.Series(np.asarray(path.y), path.origin.stamps).resample("5min").last()
    assert np.sum(every_five.diff() ** 2) == pytest.approx(1.0e-4, abs=5e-6)


def test_electricity_prices_across_both_clock_changes(data):
    path = read(data / "smard-electricity.csv", column="Deutschland", dt=1)
    assert path.origin.lines.tolist() == list(range(2, 8_786))
    assert np.mean(path.y) == pytest.approx(78.512033, abs=1e-6)
    zoned = read(data / "smard-electricity.csv", column="Deutschland", unit="h", tz="Europe/Berlin")
    assert zoned.t.tolist() == path.t.tolist() and zoned.y.tolist() == path.y.tolist()


@pytest.mark.parametrize(("column", "size"), [("Ca", 4_972), ("d18O", 4_975)])
def test_an_ice_core(data, column, size):
    by_age = read(data / "ngrip.csv", column=column)
    by_time = read(data / "ngrip.csv", column=column, reverse=True)
    assert len(by_age.y) == size and by_time.y.tolist() == by_age.y.tolist()[::-1]


def test_molecular_angles(data):
    path = read(data / "alanine-colvar.txt", column="psi")
    assert len(path.y) == 5_001 and np.sum(np.abs(path.dy) > np.pi) == 206
    np.testing.assert_allclose(path.dt, 0.2)


def test_two_files_join_by_date(data):
    vix = data / "yahoo-vix.csv"
    path = read(data / "yahoo-sp500.csv", dt="1/21", log=True, covariates={"vix": vix})
    assert len(path.y) == 2_617
    assert path.covariates["vix"].tolist() == read(vix, dt=1, log=True).y.tolist()
