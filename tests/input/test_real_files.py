"""Real downloads, each read with little more than a column and a time scale."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

import jaxsde as js
from jaxsde._cli.main import main
from jaxsde._input.read import read, read_many


@pytest.mark.parametrize(
    ("file", "size", "first", "last"),
    [
        ("fred-dgs10.csv", 14_802, 4.06, 1.64),
        ("fred-dtb3.csv", 6_521, 5.27, 3.59),
        ("yahoo-sp500.csv", 2_617, 1831.97998, 5304.720215),
        ("yahoo-vix.csv", 2_617, 14.23, 11.93),
        ("bundesbank-eurusd.csv", 5_964, 1.1789, 1.0878),
        ("bundesbank-english.csv", 6_249, 4.78, 3.09),
        ("giss-temperature.csv", 1_705, -0.17, 0.93),
        ("eia-wti.xls", 8_225, 25.56, 67.25),
    ],
)
@pytest.mark.parametrize("time_scale", [{"dt": "1/252"}, {"unit": "year"}], ids=str)
def test_dated_series(data, file, size, first, last, time_scale):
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


def test_row_numbers_name_no_series(data):
    assert len(read(data / "nile.csv").y) == 100
    assert len(read(data / "sunspots.csv", start=1749, end=1924).y) == 176
    assert read(data / "buffalo-cilla.csv", column=["x", "y"], unit="day").y.shape == (3_527, 2)


@pytest.mark.parametrize("time_scale", [{"dt": "1/12"}, {"unit": "year"}], ids=str)
def test_monthly_series(data, time_scale):
    co2 = read(data / "noaa-co2.txt", column="column 4", **time_scale)
    assert (len(co2.y), co2.y[0], co2.y[-1]) == (787, 315.70, 418.51)
    assert co2.origin.stamps[0] == np.datetime64("1958-03")
    market = read(data / "french-factors.csv", column="Mkt-RF", **time_scale)
    months = market.origin.stamps.astype("datetime64[M]").astype(str)
    assert (len(months), months[0], months[-1]) == (1_136, "1926-07", "2021-02")


def test_the_annual_table_below_the_monthly_one(data):
    path = read(data / "french-factors.csv", column="Mkt-RF", dt=1, table=2)
    assert (len(path.y), path.y[0], path.y[-1]) == (94, 29.47, 23.67)


def test_tickers_in_a_long_table(data):
    with pytest.raises(ValueError, match=r"5 series.*'symbol'.*read_many"):
        read(data / "stocks-long.csv", dt="1/12")
    paths = read_many(data / "stocks-long.csv", dt="1/12")
    sizes = {name: len(path.y) for name, path in paths.items()}
    assert sizes == {"MSFT": 123, "AMZN": 123, "IBM": 123, "GOOG": 68, "AAPL": 123}


@pytest.mark.parametrize("name", ["trajectory", "k"])
def test_particle_tracks(data, name):
    table = pd.read_csv(data / "particle-tracks.csv").rename(columns={"trajectory": name})
    with pytest.raises(ValueError, match=f"2,387 series, told apart by '{name}'"):
        read(table, column="x", dt=1)
    paths = read_many(table, column="x")
    assert (len(paths), sum(len(path.dt) for path in paths.values())) == (384, 1_520)
    assert "Left out 2,003 of 2,387" in next(iter(paths.values())).origin.notes[-1]


def test_a_buoy_with_codes_and_a_row_of_units(data):
    with pytest.warns(js.EstimationWarning, match=r"missing=99 "):
        read(data / "ndbc-buoy.txt", column="WVHT", unit="hour")
    path = read(data / "ndbc-buoy.txt", column="WVHT", unit="hour", missing=99)
    assert (len(path.y), path.y[0], path.y[-1]) == (744, 1.07, 0.86)
    assert path.origin.columns == ("WVHT",) and set(path.dt.tolist()) == {1}


def test_carbon_dioxide_below_a_quoted_preamble(data):
    options = {"column": "column 5", "unit": "year"}
    with pytest.warns(js.EstimationWarning, match=r"missing=-99\.99 "):
        assert len(read(data / "scripps-co2.csv", **options).y) == 792
    path = read(data / "scripps-co2.csv", missing=-99.99, **options)
    assert (len(path.y), path.y[0], path.y[-1]) == (779, 315.71, 423.39)
    assert path.origin.stamps[0] == np.datetime64("1958-03-15")


def test_returns_as_increments(data):
    path = read(data / "pound-dollar.csv", dt=1, increments=True)
    assert (len(path.y), path.y[0]) == (946, 0)
    assert np.mean(path.dy) == pytest.approx(-0.035310, abs=5e-7)


def test_groundwater(data):
    path = read(data / "groundwater.csv", unit="day")
    assert (len(path.y), path.y[0], path.y[-1]) == (644, 27.61, 27.57)
    fit = js.fit(js.models.ou(), path, js.Exact())
    assert fit.theta.tolist() == pytest.approx([0.0052844, 27.89588, 0.0443523], rel=1e-5)
    assert float(fit.loglik) == pytest.approx(226.0028, abs=1e-4)


def from_the_shell(command, file, flags, folder, capsys):
    """The printed result of a command that also writes a report."""
    report = folder / "report.html"
    assert main([command, str(file), *shlex.split(flags), "--json", "--report", str(report)]) == 0
    assert "<img" in report.read_text("utf-8")
    return json.loads(capsys.readouterr().out)


@pytest.mark.slow
def test_a_star_goes_from_its_file_to_a_report(data, tmp_path, capsys):
    flags = "--model ou --error-column 'column 3' --initial stationary --horizon 100"
    fit = from_the_shell("forecast", data / "ogle-star.dat", flags, tmp_path, capsys)["fit"]
    assert len(read(data / "ogle-star.dat", error_column="column 3").y) == 437
    expected = {"kappa": 0.092581, "mean": 15.507747, "sigma": 0.0048589}
    assert fit["params"] == pytest.approx(expected, rel=2e-5)
    assert fit["loglik"] == pytest.approx(1370.9646, abs=1e-4)


@pytest.mark.slow
def test_a_crab_goes_from_its_file_to_a_report(data, tmp_path, capsys):
    flags = "--model brownian --unit hour --column X --column Y"
    flags += " --error-column SDx --error-column SDy"
    fit = from_the_shell("fit", data / "crab-fixes.csv", flags, tmp_path, capsys)
    path = read(data / "crab-fixes.csv", column=["X", "Y"], error_column=["SDx", "SDy"], unit="h")
    t, y, errors = map(np.asarray, (path.t, path.y, path.covariates["error"]))
    assert (len(y), y[0].tolist(), y[-1].tolist()) == (4_050, [1021.02, 921.03], [832.85, 1068.70])

    # A plain Kalman filter gives the same log-likelihood at the estimate.
    mu, sigma, (rho,) = np.split(np.array(list(fit["params"].values())), [2, 4])
    noise = np.outer(sigma, sigma) * [[1, rho], [rho, 1]]
    mean, cov, total = y[0], np.diag(errors[0] ** 2), 0
    for h, value, error in zip(np.diff(t), y[1:], errors[1:], strict=True):
        mean, cov = mean + mu * h, cov + noise * h
        inverse, miss = np.linalg.inv(cov + np.diag(error**2)), value - mean
        total += (np.log(np.linalg.det(inverse / (2 * np.pi))) - miss @ inverse @ miss) / 2
        mean, cov = mean + cov @ inverse @ miss, cov - cov @ inverse @ cov
    assert fit["status"] == "converged" and fit["loglik"] == pytest.approx(total)
