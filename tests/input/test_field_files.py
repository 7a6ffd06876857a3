"""Tables as instruments, weather services and simulations write them, and those of Arrow."""

import datetime
import io
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxsde as js

X = np.round(np.random.default_rng(1).normal(size=72).cumsum(), 3)


def read_text(text, **options):
    return js.read(io.StringIO(text), **options)


@pytest.mark.parametrize(
    "preamble",
    [
        '" Monthly values from a station           "\n" See the book "Air and its Ways", page 3, "',
        '"A quote that is never closed\nand a second line',
        '"Gauge: 5" wide" by 2',
        '"Two\nlines, in quotes"\n"and "more""',
    ],
)
@pytest.mark.parametrize("names", ["  Yr, Mn, CO2", '"Yr","Mn","CO2"'])
def test_a_preamble_may_have_any_quotes(preamble, names):
    rows = "".join(f"2001, {month:02d}, {370 + month / 4}\n" for month in range(1, 13))
    for options in {}, {"sep": ",", "header": preamble.count("\n") + 2}:
        path = read_text(f"{preamble}\n{names}\n{rows}", column="CO2", unit="year", **options)
        assert path.y.tolist() == [370 + month / 4 for month in range(1, 13)]


@pytest.mark.parametrize(
    "head",
    [
        "# clock depth heat\n# s m degC",
        "clock depth heat\ns m K",
        "# clock depth heat\n[s] [m] [K]",
        "clock,depth,heat\n(s),(m),(°C)",
        "clock,depth,heat\ns,1,1",
        "Logger 7\nclock;depth;heat\nseconds;m s-1;W/m^2",
        "clock (s) depth (m) heat (K)",
        "# clock [s] depth [m] heat [K]",
    ],
)
def test_units_are_not_names(head):
    sep = next((sep for sep in ",;" if sep in head), " ")
    rows = "".join(f"{i}{sep}{i / 2}{sep}{X[i]}\n" for i in range(5))
    path = read_text(f"{head}\n{rows}", time="clock", column="heat")
    assert path.origin.name.startswith("heat") and path.y.tolist() == X[:5].tolist()


@pytest.mark.parametrize("names", ["Yr,Mn,CO2", "year,month,CO2", "time,V,A", "date,EUR/USD,A/B"])
def test_names_below_a_title_as_wide_are_not_units(names):
    rows = "".join(f"{2001 + i},{1 + i},{X[i]}\n" for i in range(5))
    path = read_text(f"Station Nord, hut B, north wall\n{names}\n{rows}", column="column 3", dt=1)
    assert path.origin.columns == (names.split(",")[2],)


def test_a_date_with_an_hour_from_1_to_24_below_a_legend():
    legend = (
        "# STN = station; YYYYMMDD = date (YYYY=year, MM=month, DD=day)\n"
        "# T   = temperature, in tenths of a degree, at 1.5 m\n"
        "# FF  = wind, in tenths of a metre a second\n# STN,YYYYMMDD,   HH,    T,   FF\n#\n"
    )
    rows = (f"  260,2021030{1 + i // 24},{1 + i % 24:5d},{X[i]:7},{i % 7:5d}\n" for i in range(72))
    path = read_text(legend + "".join(rows), column="T", unit="hour")
    assert (path.t.tolist(), path.y.tolist()) == (list(range(72)), X.tolist())
    assert path.origin.stamps[-1] == np.datetime64("2021-03-04T00:00")


@pytest.mark.parametrize(
    ("names", "form"),
    [
        ("date,hour", "%Y-%m-%d,%H"),
        ("Datum,Stunde", "%d.%m.%Y,%H"),
        ("day,Hour Ending", "%Y%m%d,%H"),
        ("date,hh,mm", "%Y-%m-%d,%H,%M"),
        ("MESS_DATUM", "%Y%m%d%H"),
    ],
)
def test_dates_with_hours(names, form):
    times = pd.date_range("2021-03-13", periods=72, freq="30min" if "%M" in form else "h")
    rows = [f"{time:{form}},{x}" for time, x in zip(times, X, strict=True)]
    for order in rows, rows[::-1], np.random.default_rng(0).permutation(rows).tolist():
        text = "\n".join([f"{names},x", *order])
        for source in io.StringIO(text), pd.read_csv(io.StringIO(text)):
            path = js.read(source, unit="hour")
            assert path.y.tolist() == X.tolist() and np.all(path.origin.stamps == times.to_numpy())
    named = read_text(text, unit="hour", time=names.split(","))
    assert named.y.tolist() == X.tolist()


@pytest.mark.parametrize("second_row", ["", ",-,-\n"])
@pytest.mark.parametrize("day", ["2024-03-1{}", "4536{}"])
def test_hours_beside_serial_dates_or_below_an_empty_row(day, second_row):
    rows = "".join(f"{day.format(i // 24)},{1 + i % 24},{X[i]}\n" for i in range(72))
    path = read_text(f"date,hour,x\n{second_row}{rows}", unit="hour")
    assert (path.t.tolist(), path.y.tolist()) == (list(range(72)), X.tolist())


def test_hours_that_are_no_time_of_day_or_are_to_be_merged():
    days = pd.date_range("2021-03-01", periods=24)
    sunshine = pd.DataFrame({"date": days, "hours": np.arange(24) * 7 % 11, "x": X[:24]})
    assert js.read(sunshine, column="x", unit="day").t.tolist() == list(range(24))
    hourly = pd.DataFrame({"date": days[:3].repeat(24), "hour": np.arange(72) % 24, "x": X})
    daily = js.read(hourly, column="x", unit="day", ties="mean")
    np.testing.assert_allclose(daily.y, X.reshape(3, 24).mean(1))


@pytest.mark.parametrize("blank", [" ", "\xa0", "\u202f", "'"])
@pytest.mark.parametrize(("sep", "mark"), [(";", ","), (";", "."), ("\t", ","), (",", ".")])
def test_a_blank_between_thousands_leaves_no_doubt_about_the_mark(blank, sep, mark):
    values = 1005 + X[:40]
    cells = (f"{x:_.3f}".replace("_", blank).replace(".", mark) for x in values)
    text = f"jour{sep}cours\n" + "".join(f"{i}{sep}{cell}\n" for i, cell in enumerate(cells))
    np.testing.assert_allclose(read_text(text, time="jour").y, values, rtol=1e-14)


def run(first, sep=" ", names=("Step", "Temp", "PotEng")):
    rows = [names, *((100 * i, X[first + i], -5 - i / 8) for i in range(30))]
    return [sep.join(f"{cell:>10}" for cell in row) for row in rows]


BEFORE = ["Simulator (1 Jan 2020) on one core", "units lj", "  1 by 1 by 1 grid", "run 2900"]
AFTER = ["Loop time of 1.5 on 1 procs for 2900 steps with 500 atoms", ""]
TIMINGS = ["Pair | 0.2 | 0.3 | 0.4", "Neigh | 0.1 | 0.2 | 0.3", "run 2900"]


@pytest.mark.parametrize("sep", [" ", ",", "\t"])
@pytest.mark.parametrize("chatter", [1, 40])
def test_two_tables_in_a_log(sep, chatter):
    lines = [*BEFORE * chatter, *run(0, sep), *AFTER, *TIMINGS, *run(30, sep), *AFTER]
    text, options = "\n".join(lines), {"column": "Temp", "time": "Step"}
    for more in {}, {"header": 4 * chatter + 1}, {"table": 1}:
        path = read_text(text, **options, **more)
        assert path.y.tolist() == X[:30].tolist() and "table=2" in " ".join(path.origin.notes)
    second = read_text(text, table=2, **options)
    assert second.y.tolist() == X[30:60].tolist() and second.origin.lines[-1] == len(lines) - 2
    with pytest.raises(ValueError, match="holds 2 tables"):
        read_text(text, table=3, **options)


def test_the_table_of_a_log_that_has_the_column_is_read():
    text = "\n".join([*run(0), *AFTER, *run(30, names=("Step", "Press", "Volume")), *AFTER])
    assert read_text(text, column="Press").y.tolist() == X[30:60].tolist()


def test_the_colours_of_a_log_are_passed_over():
    text = "\n".join(f"\x1b[1;32m{line}\x1b[0m" for line in BEFORE + run(0) + AFTER)
    assert read_text(text, column="Temp").y.tolist() == X[:30].tolist()


@given(
    place=st.integers(3, 29),
    remark=st.sampled_from(
        [
            "WARNING: lost 2 atoms (src/thermo.cpp:48)",
            "WARNING: lost atoms",
            "12:00:01 checkpoint written to disk",
            run(0)[0],
        ]
    ),
)
def test_a_table_goes_on_past_a_remark(place, remark):
    lines = run(0)
    lines.insert(place, remark)
    path = read_text("\n".join(BEFORE + lines + AFTER), column="Temp")
    assert path.y.tolist() == X[:30].tolist()


@pytest.mark.parametrize("row", ["1550 0.5", "1550 0.5 1 2", "1550 oops 1", "1550 0.5 1 a b"])
@pytest.mark.parametrize("place", [17, 31])
def test_a_damaged_row_in_a_log_is_not_passed_over(row, place):
    lines = run(0)
    lines.insert(place, row)
    with pytest.raises(ValueError, match=rf"ine {place + 1}\b"):
        read_text("\n".join(lines + AFTER), column="Temp")


HOURS = pd.date_range("2021-03-27 20:00", periods=12, freq="h", tz="Europe/Berlin")


def test_arrow_tables():
    table = pa.table({"when": HOURS, "x": X[:12]})
    for source in table, table.to_batches()[0], table.to_reader():
        path = js.read(source, unit="hour")
        assert (path.t.tolist(), path.y.tolist()) == (list(range(12)), X[:12].tolist())
    for column in table["x"], table["x"].chunks[0]:
        assert js.read(column, dt=1).y.tolist() == X[:12].tolist()
    with pytest.raises(ValueError, match="holds dates"):
        js.Path(table["when"], table["x"])


@pytest.mark.parametrize("with_pyarrow", [True, False])
def test_polars_tables(with_pyarrow, monkeypatch):
    pl = pytest.importorskip("polars")
    days = [datetime.date(2021, 1, day) for day in (1, 2, 4, 1, 3, 4)]
    long = pl.DataFrame({"day": days, "id": list("aaabbb"), "x": [1, None, 3, 4, 5, 6]})
    long = long.with_columns(pl.col("id").cast(pl.Categorical))
    table = pl.DataFrame({"when": HOURS.to_pydatetime().tolist(), "x": X[:12]})
    if not with_pyarrow:
        monkeypatch.setitem(sys.modules, "pyarrow", None)
    path = js.read(table, unit="hour", covariates={"u": table})
    assert path.t.tolist() == list(range(12)) and path.covariates["u"].tolist() == X[:12].tolist()
    assert js.read(table["x"], dt=1).origin.name == "x"
    paths = js.read_many(long, by="id", unit="day")
    assert (paths["a"].t.tolist(), paths["b"].y.tolist()) == ([0, 3], [4, 5, 6])
    with pytest.raises(ValueError, match="holds dates"):
        js.Path(table["when"], table["x"])


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_dates_that_span_more_than_292_years(zone):
    dates = np.arange("1700", "2021", dtype="M8[Y]")
    days = (dates.astype("M8[D]") - dates[0]).astype(float)
    index = pd.DatetimeIndex(dates.astype("M8[ns]"), tz=zone)
    text = "date,x\n" + "".join(f"{year}-01-01 00:00:00.000000001,1\n" for year in dates)
    for source in pd.Series(days, index), io.StringIO(text):
        np.testing.assert_allclose(js.read(source, unit="day", gap="400d").t, days, atol=1e-9)


def test_years_before_1000():
    rows = "".join(f"{year},{month},1.5\n" for year in range(990, 1100) for month in (1, 7))
    assert read_text("year,month,x\n" + rows, unit="year").t[-1] == pytest.approx(109.5, abs=0.01)
