"""Columns, time, covariates and pandas objects, from Python and from flags."""

import argparse
import dataclasses
import inspect
import io
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

from jaxsde._cli.reading import add_reading_flags
from jaxsde._cli.series import add_series_flags, data_from_flags
from jaxsde._input.options import Options
from jaxsde._input.read import read

PRICES = "Date,Open,Close,Adj Close\n2024-01-02,1,2,3\n2024-01-03,4,5,6\n2024-01-05,7,8,9\n"
OTHER = "Date,Open,Close\n2024-01-05,10,40\n2024-01-04,20,50\n2024-01-02,30,60\n"
TICKS = """time,price,size
2024-01-02 09:00:00-05:00,1,1
2024-01-02 09:30:00-05:00,2,1
2024-01-02 16:00:00-05:00,3,1
2024-01-03 09:30:00-05:00,4,1
2024-01-03 09:31:00-05:00,5,1
"""


def read_text(text, **options):
    return read(io.StringIO(text), **options)


def from_flags(*arguments):
    parser = argparse.ArgumentParser()
    add_reading_flags(parser)
    add_series_flags(parser, each=True)
    return data_from_flags(parser.parse_args(list(map(str, arguments))))


def test_the_origin_describes_the_file(tmp_path):
    (tmp_path / "p.csv").write_text("# prices\n" + PRICES.replace(",5,", ",null,"))
    path = read(tmp_path / "p.csv", dt="1/252", log=True)
    assert path.t.tolist() == [0, 1 / 252] and path.y.tolist() == np.log([2, 8]).tolist()
    assert (path.origin.name, path.origin.unit) == ("log Close in p.csv", "252 rows")
    assert path.origin.locate(1) == "2024-01-05 (line 5)"
    assert "Dropped 1 row with no value, first at line 4." in path.origin.notes


def test_choosing_columns():
    assert read_text(PRICES, dt=1, column="close").y[0] == 2
    assert read_text(PRICES, dt=1, column="adj").y[0] == 3
    assert read_text(PRICES, dt=1, column=["Close", "Open"]).y[0].tolist() == [2, 1]
    with pytest.raises(ValueError, match="several columns: 'Close', 'Adj Close'"):
        read_text(PRICES, dt=1, column="clo")
    with pytest.raises(ValueError, match=r"no column 'High'\. The columns are 'Date', 'Open'"):
        read_text(PRICES, dt=1, column="High")
    with pytest.raises(ValueError, match=r"'a', 'b'.*--column a"):
        read_text("t,a,b\n0,1,2\n1,3,4\n")


def test_time_scales():
    with pytest.raises(ValueError, match=r"--dt 1/252.*--unit year"):
        read_text(PRICES)
    with pytest.raises(ValueError, match=r"no time column.*--dt"):
        read_text("x\n1\n2\n")
    path = read_text(PRICES, unit="year")
    assert path.t.tolist() == [0, 1 / 365.25, 3 / 365.25] and path.origin.unit == "years"
    assert read_text(PRICES, unit="12h").t.tolist() == [0, 2, 6]
    assert read_text("time,x\n1706572800,1\n1706572801.5,2\n").t.tolist() == [
        1706572800,
        1706572801.5,
    ]
    assert read_text("age,x\n2e8,1\n3e8,2\n", unit="year").t.tolist() == [2e8, 3e8]
    assert read_text("t,x\n5,1\n3,2\n", dt=2, time=False, column="x").y.tolist() == [1, 2]


def test_columns_that_merely_sound_like_time_do_not_reorder_rows():
    rows = "".join(f"{2000 + i // 12},{i % 12 + 1},{i}\n" for i in range(36))
    assert read_text("Year,Month,x\n" + rows, dt=1, column="x").y.tolist() == list(range(36))
    assert read_text("T,x\n20,1\n18,2\n19,3\n", dt=1, column="x").y.tolist() == [1, 2, 3]


def test_ranges():
    assert read_text(TICKS, dt=1, end="2024-01-02").y.tolist() == [1, 2, 3]
    assert read_text(TICKS, dt=1, start="2024-01-02 16:00", end=2024).y.tolist() == [3, 4, 5]
    assert read_text(TICKS, dt=1, start=pd.Timestamp("2024-01-02 21:00Z")).y.tolist() == [3, 4, 5]
    assert read_text(TICKS, dt=1, hours="09:30-16:00").y.tolist() == [2, 3, 4, 5]
    assert read_text(TICKS, dt=1, hours="16:00-09:00").y.tolist() == [1, 3]
    assert read_text(TICKS, dt=1, hours="14:00-14:30", tz="UTC").y.tolist() == [1, 2, 4]
    with pytest.raises(ValueError, match="run from 2024-01-02 09:00 to 2024-01-03 09:31"):
        read_text(TICKS, dt=1, start=2025)


def test_reversed_time():
    path = read_text("age,x\n10,1\n20,2\n40,3\n50,4\n", reverse=True, start=40, end=10)
    assert (path.t.tolist(), path.y.tolist()) == ([-40, -20, -10], [3, 2, 1])
    assert path.origin.lines.tolist() == [4, 3, 2]


def test_gaps():
    assert read_text(TICKS, dt=1, gap="night").valid.tolist() == [True, True, False, True]
    assert read_text(TICKS, unit="h", gap="30min").valid.tolist() == [True, False, False, True]
    assert read_text("t,x\n0.1,1\n0.4,2\n1,3\n", gap=0.3).valid.tolist() == [True, False]


def test_repeats_and_ties():
    text = "t,x\n0,1\n1,2\n1,6\n1,1\n2,3\n0,1\n"
    assert read_text(text, dt=1).y.tolist() == [1, 2, 6, 1, 3]
    for rule, value in {"first": 2, "last": 1, "mean": 3, "median": 2}.items():
        assert read_text(text, ties=rule).y.tolist() == [1, value, 3]
    with pytest.raises(ValueError, match=r"line 4.*--ties last"):
        read_text(text)
    assert read_text("t,x\n0,1\n0,2\n0,1\n1,3\n", ties="last").y.tolist() == [1, 3]


def test_a_row_downloaded_again_merges_though_another_column_was_revised():
    path = read_text("t,price,size\n0,1,5\n1,2,5\n2,3,5\n1,2,9\n", dt=1)
    assert path.y.tolist() == [1, 2, 3]


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("order", [1, -1])
def test_the_hour_that_clocks_repeat(minutes, order):
    stamps = pd.date_range("2024-10-27", periods=24, freq=f"{minutes}min", tz="Europe/Berlin")
    values = [i // 5 for i in range(24)]
    rows = [f"{stamp:%d.%m.%Y %H:%M},{x}" for stamp, x in zip(stamps, values, strict=True)]
    text = "\n".join(["time,x", *rows[::order]])
    assert read_text(text, dt=1).y.tolist() == values
    path = read_text(text, unit="min", tz="Europe/Berlin")
    assert path.y.tolist() == values and set(path.dt.tolist()) == {minutes}
    with pytest.raises(ValueError, match=r"Clocks go back at 2024-10-27 02:00.*--tz"):
        read_text(text, unit="min")


def test_scaling_logarithms_and_missing_values():
    text = "t,x\n0,100\n1,-999\n2,closed\n3,200\n"
    path = read_text(text, missing=[-999, "closed"], scale="1/100", log=True)
    assert path.y.tolist() == [0, np.log(2)]
    assert "--missing -999" in read_text(text, missing="closed").origin.notes[-1]
    with pytest.raises(ValueError, match=r"negative in 1 row, first -999 at 1 \(line 3\)"):
        read_text(text, missing="closed", log=True)
    assert read_text("t,x\n0,1\n,2\n2,3\n", missing="").y.tolist() == [1, 3]


def test_covariates(tmp_path):
    (file := tmp_path / "the-vix.csv").write_text(OTHER)
    path = read_text(PRICES, dt=1, covariates=["open", file, {"o": f"{file}:Open"}], log=["y", "o"])
    assert path.t.tolist() == [0, 1] and path.y.tolist() == np.log([2, 8]).tolist()
    covariates = {name: series.tolist() for name, series in path.covariates.items()}
    assert covariates == {"open": [1, 7], "the_vix": [60, 40], "o": np.log([30, 10]).tolist()}
    assert any("2 rows in common, leaving out 1 of the" in note for note in path.origin.notes)
    zoned = pd.Series([1, 2], pd.date_range("2024-01-02", periods=2, tz="Asia/Tokyo"), name="z")
    assert read_text(PRICES, dt=1, covariates=zoned).covariates["z"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ("High", "neither a file nor one of the columns"),
        (["Open", "Open"], "Two covariates"),
        (io.StringIO("x\n1\n2\n"), "needs dates in both"),
        (io.StringIO(OTHER.replace("2024", "2023")), "shares 0 times"),
        (io.StringIO(OTHER + "2024-01-02,1,1\n"), "Covariate 'x': Different values share a time"),
    ],
)
def test_bad_covariates(other, message):
    with pytest.raises(ValueError, match=message):
        read_text(PRICES, dt=1, covariates=other)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-03-30", periods=3),
        pd.date_range("2024-03-30", periods=3, freq="24h", tz="Europe/Berlin"),
        pd.period_range("2024-03-30", periods=3, freq="D"),
        pd.to_timedelta([0, 1, 2], unit="D"),
        pd.Index(["2024-03-30", "2024-03-31", "2024-04-01"]),
        pd.Index([0.0, 1.0, 2.0]),
        pd.Index([0, 1, 2], name="day"),
    ],
    ids=lambda index: str(index.dtype),
)
def test_pandas_objects(index):
    series = pd.Series([1, None, 3], index, dtype="Int64")
    for source in (series, series.to_frame("x"), series.rename("x").rename_axis("t").reset_index()):
        path = read(source, unit="day")
        assert (path.t.tolist(), path.y.tolist()) == ([0, 2], [1, 3])


def test_row_labels_are_not_times():
    series = pd.Series([3.0, 1.0, 2.0])
    assert read(series.sort_values(), dt=1).y.tolist() == [1, 2, 3]
    with pytest.raises(ValueError, match="no time column"):
        read(series)
    assert read(series.set_axis([1990, 1991, 1995])).t.tolist() == [1990, 1991, 1995]


@pytest.mark.parametrize(
    "option",
    [
        *({"dt": value} for value in (0, "1/0", "daily", np.nan)),
        {"dt": None, "unit": "eon"},
        *({name: "what"} for name in ("ties", "dates", "decimal", "sep", "header", "scale")),
        *({name: "what"} for name in ("start", "end", "hours", "gap", "tz", "log", "encoding")),
    ],
    ids=str,
)
def test_wrong_options_are_named(option):
    with pytest.raises(ValueError, match=f"`{list(option)[-1]}` must"):
        read(io.BytesIO(PRICES.encode()), **{"dt": 1} | option)


def test_wrong_sources(tmp_path):
    with pytest.raises(FileNotFoundError):
        read(tmp_path / "absent.csv")
    with pytest.raises(ValueError, match="never fetched"):
        read((tmp_path / "absent.csv").as_uri())
    with pytest.raises(TypeError, match=r"js\.Path"):
        read([1.0, 2.0])


def test_flags(tmp_path, monkeypatch):
    (prices := tmp_path / "p.csv").write_text(PRICES)
    (other := tmp_path / "o.csv").write_text(OTHER)
    path = from_flags(prices, "--dt", "1/4", "--covariate", f"v={other}", "--log-only", "v")
    assert (path.t.tolist(), path.y.tolist()) == ([0, 0.25], [2, 8])
    assert path.covariates["v"].tolist() == np.log([60, 40]).tolist()
    assert from_flags(prices, "--dt", 1, "--column", "Open", "--column", "Close").y.shape == (3, 2)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(OTHER.encode())))
    assert from_flags("-", "--dt", 1, "--no-time", "--column", "Open").y.tolist() == [10, 20, 30]


def test_options_and_their_defaults_agree_with_the_signature():
    _, *parameters = inspect.signature(read).parameters.values()
    fields = dataclasses.fields(Options)
    assert {p.name: p.default for p in parameters} == {f.name: f.default for f in fields}


def test_reading_plain_text_leaves_pandas_unloaded():
    code = (
        "import io, sys; from jaxsde._input.read import read; "
        f"read(io.StringIO({PRICES!r}), dt=1); print('pandas' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize(
    ("every", "dt", "advice"),
    [
        ("MS", 1 / 252, "1/12"),
        ("W", 1 / 365, "1/52"),
        ("B", 1 / 12, "1/252"),
        ("MS", 1 / 12, None),
        ("B", 1 / 21, None),
    ],
)
def test_a_step_that_is_usual_for_other_data_gets_a_warning(every, dt, advice):
    series = pd.Series(np.arange(30.0), pd.date_range("2020-01-01", periods=30, freq=every))
    with warnings.catch_warnings(record=True, action="always") as caught:
        read(series, dt=dt)
    assert [advice in str(each.message) for each in caught] == [True] * bool(advice)
