"""Tables and folders of several series, and columns that only look as if they named some."""

import io
import pathlib
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxsde as js
from jaxsde._data.path import as_path
from jaxsde._input import limit

TABLES = pathlib.Path(__file__).parent / "tables"
WALK = np.random.default_rng(0).normal(size=(3, 60)).cumsum(1).round(2)
NOISE = np.random.default_rng(1).normal(size=(3, 60)).round(2)
DAYS = pd.bdate_range("2024-01-01", periods=60)


def as_file(frame):
    return io.StringIO(frame.to_csv(index=False))


def values(paths):
    return {name: path.y.tolist() for name, path in paths.items()}


def many(text, **options):
    return js.read_many(io.StringIO(text), **options)


@pytest.mark.parametrize(
    ("file", "name", "options", "second"),
    [
        ("two-tickers.csv", "ticker", {"dt": 1}, [250, 247, 251, 249]),
        ("two-particles.csv", "particle", {"column": "x", "time": "frame"}, [80.2, 80, 80.5, 80.3]),
        ("two-particles.csv", "particle", {}, [80.2, 80, 80.5, 80.3]),
    ],
)
@pytest.mark.parametrize("renamed", [False, True])
def test_two_series_are_refused_and_then_read(file, name, options, second, renamed):
    text = (TABLES / file).read_text().replace(name, name := "k" if renamed else name)
    with pytest.raises(ValueError, match=rf"js\.read_many and by='{name}' \(--by {name}\)"):
        js.read(io.StringIO(text), **options)
    for by in None, name:
        assert list(values(many(text, by=by, **options)).values())[1] == second
    column = "price" if "price" in text else "x"
    assert len(js.read(io.StringIO(text), by=False, **options | {"column": column}).y) == 8


@pytest.mark.parametrize("labels", [["a", "b", "c"], [3, 1, 2]], ids=["words", "numbers"])
@pytest.mark.parametrize("y", [WALK, NOISE], ids=["walks", "noise"])
@pytest.mark.parametrize("order", ["k", "time", "shuffled"])
@pytest.mark.parametrize(("time", "times"), [("date", DAYS), ("frame", range(60))], ids=str)
def test_series_that_share_times_need_no_telling_name(labels, y, order, time, times):
    table = pd.DataFrame({time: np.tile(times, 3), "k": np.repeat(labels, 60), "x": y.ravel()})
    table = table.sample(frac=1, random_state=0)
    if order != "shuffled":
        table = table.sort_values([time, "k"] if order == "time" else ["k", time])
    for source in lambda: table, lambda: as_file(table):
        with pytest.raises(ValueError, match="3 series, told apart by 'k'"):
            js.read(source(), column="x", dt=1)
        expected = dict(zip(map(str, labels), y.tolist(), strict=True))
        assert values(js.read_many(source(), dt=1)) == expected


LEVELS = WALK + np.array([[0], [100], [300]])
NAMES = np.repeat(["a", "b", "c"], 60)


@pytest.mark.parametrize(
    "columns",
    [
        {"k": NAMES, "x": LEVELS.ravel()},
        {"subject": NAMES, "x": NOISE.ravel()},
        {"k": NAMES, "year": np.tile(range(1950, 2010), 3), "x": NOISE.ravel()},
        {
            "k": NAMES,
            "t": np.tile(np.arange(60.0), 3) + np.repeat([0, 0.1, 0.2], 60),
            "x": LEVELS.ravel(),
        },
        {
            "k": np.where(np.arange(180) % 60, "", NAMES),
            "t": np.tile(range(60), 3),
            "x": NOISE.ravel(),
        },
    ],
    ids=["leaps", "a name", "years that start again", "no shared time", "merged cells"],
)
def test_other_signs_of_series(columns):
    table = pd.DataFrame(columns)
    with pytest.raises(ValueError, match="3 series"):
        js.read(as_file(table), column="x", dt=1)
    assert values(js.read_many(as_file(table), column="x", dt=1))["c"] == list(table.x[120:])


STAMPS = pd.Timestamp("2024-01-02 10:00") + pd.to_timedelta(np.arange(60) * 2 // 3, "s")
SPIKES = np.arange(60) % 13 == 5
PICKS = np.random.default_rng(2).integers(0, 3, 60)


@pytest.mark.parametrize(
    "columns",
    [
        {"id": range(60)},
        {"rownames": [f"r{i}" for i in range(60)]},
        {"ticker": "AAA"},
        {"weekday": DAYS.day_of_week},
        {"k": DAYS.day_name()},
        {"k": DAYS.month_name(), "x": WALK[0] + 50 * DAYS.month},
        {"k": PICKS},
        {"k": SPIKES * 1, "x": WALK[0] + 100 * SPIKES},
        {"k": np.where(SPIKES, "estimate", "")},
        {"k": np.round(WALK[0]).astype(int)},
        {"regime": np.arange(60) // 30, "x": WALK[0] + 100 * (np.arange(60) // 30)},
        {"date": STAMPS, "EX": np.array(list("NPT"))[np.arange(60) % 3]},
        {"date": STAMPS, "k": np.array(list("NPT"))[PICKS]},
        {"date": STAMPS, "size": np.arange(60) * 7 % 41},
        {"date": DAYS[np.arange(60) // 6], "hour": np.arange(60) % 6},
        {"date": DAYS[np.arange(60) // 6], "k": np.arange(60) % 6},
    ],
    ids=lambda columns: "-".join(columns),
)
def test_one_series_is_not_taken_for_several(columns):
    table = pd.DataFrame({"date": DAYS, "x": WALK[0]} | columns)
    for source in table, as_file(table):
        assert js.read(source, column="x", dt=1).y.tolist() == table.x.tolist()


def test_series_without_names_are_warned_of_and_a_mean_over_series_is_allowed():
    for rows in "0,1 1,2 2,3 0,7 1,8 2,9", "0,1 0,7 1,2 1,8 2,3 2,9":
        with pytest.warns(js.EstimationWarning, match="separate series"):
            js.read(io.StringIO("\n".join(["t,x", *rows.split()])), dt=1)
    with pytest.warns(js.EstimationWarning, match="Took the series together"):
        assert js.read(TABLES / "two-tickers.csv", dt=1, ties="mean").y[0] == 130.05
    with pytest.raises(ValueError, match="read_many"):
        js.read(TABLES / "two-tickers.csv", dt=1, by="ticker")


def test_two_columns_name_a_series():
    index = pd.MultiIndex.from_product([["u", "v"], [1, 2], range(30)], names=["a", "b", "t"])
    table = pd.DataFrame({"x": WALK[:2].ravel()}, index).reset_index()
    with pytest.raises(ValueError, match=r"'b' tells them apart.*--by a --by b"):
        js.read_many(table, by="a", column="x", dt=1)
    for by in None, ["a", "b"]:
        assert values(js.read_many(table, by))["v/2"] == WALK[1, 30:].tolist()


@given(
    st.lists(
        st.sampled_from(["007", "7", "NA", "1e5", "=A1", "@x", "#1", "a,b", "é <b>", "-"]),
        min_size=2,
        unique=True,
    )
)
def test_names_stay_as_written(names):
    rows = [(name, t, i + t / 4) for i, name in enumerate(names) for t in range(3)]
    paths = js.read_many(as_file(pd.DataFrame(rows, columns=["name", "t", "x"])), by="name")
    assert list(values(paths).items()) == [(n, [i, i + 0.25, i + 0.5]) for i, n in enumerate(names)]


def test_what_is_left_out_is_said():
    text = "id,t,x\na,0,1\na,1,2\nb,0,1\n,1,5\nc,0,1\nc,1,-1\nd,0,\nd,1,3\n"
    with pytest.warns(js.EstimationWarning, match=r"Series 'c': 'x' has no logarithm.*line 7"):
        paths = many(text, log=True)
    notes = " ".join(paths["a"].origin.notes)
    assert list(paths) == ["a"] and "2 of 4 series as too short" in notes and "'b', 'd'" in notes
    assert "1 row of no series, first at line 5" in notes
    with pytest.raises(ValueError, match="Series 'AAA': Dates need a time scale"):
        js.read_many(TABLES / "two-tickers.csv")
    with pytest.raises(ValueError, match="None of the 2 series"):
        js.read_many(TABLES / "two-tickers.csv", dt=1, start="2023-01-05")
    with pytest.raises(ValueError, match="No two rows have the same 'price'"):
        js.read_many(TABLES / "two-tickers.csv", by="price", dt=1)
    with pytest.raises(TypeError, match="'colum'"):
        js.read_many(TABLES / "two-tickers.csv", colum="price")


def test_options_apply_to_each_series():
    text = "id,frame,x,y,u\na,2,1,2,9\nb,0,5,6,7\na,0,3,4,8\nb,5,7,8,6\nb,6,9,9,5\n"
    paths = many(text, column=["x", "y"], covariates="u", time_scale=0.5, scale=2, gap=2)
    assert paths["a"].y.tolist() == [[6, 8], [2, 4]] and paths["a"].t.tolist() == [0, 1]
    assert paths["b"].covariates["u"].tolist() == [7, 6, 5]
    assert paths["b"].valid.tolist() == [False, True]
    assert paths["b"].origin.lines.tolist() == [3, 5, 6]
    with warnings.catch_warnings(record=True, action="always") as caught:
        many(text + "c,0,1,1,1\nc,1,1,1,1\nc,3,1,1,1\n", column="x", dt=0.5)
    assert len(caught) == 1 and "Series 'b' (and likewise 1 more)" in str(caught[0].message)


def test_clocks_are_judged_within_each_series():
    hours = pd.date_range("2024-03-03", periods=5, freq="h")  # a Sunday on which some clocks change
    table = pd.DataFrame({"time": hours.repeat(2), "id": ["a", "b"] * 5, "x": WALK[0, :10]})
    assert js.read_many(table, unit="hour")["b"].t.tolist() == [0, 1, 2, 3, 4]
    text = "id,time,x\na,09:00,1\na,12:00,2\nb,09:00,3\nb,11:00,4\n"
    assert many(text, unit="hour")["b"].t.tolist() == [0, 2]


def test_the_columns_of_a_wide_table():
    text = "date,A,B,note,C\n2024-01-02,1,,x,5\n2024-01-03,2,3,y,\n2024-01-05,4,6,z,\n"
    paths = many(text, unit="day")
    assert values(paths) == {"A": [1, 2, 4], "B": [3, 6]} and paths["B"].t.tolist() == [0, 2]
    assert values(many(text, dt=1, column=["B", "A"])) == {"B": [3, 6], "A": [1, 2, 4]}
    fields = "Price,Close,Close,High,High\nTicker,A,B,A,B\n2024-01-02,1,2,5,6\n2024-01-03,3,4,7,8\n"
    assert values(many(fields, dt=1, column="Close")) == {"Close A": [1, 3], "Close B": [2, 4]}


def test_several_files(tmp_path):
    for name, text in {"BRK.B": "t,x\n0,1\n1,2\n", "b": "x;t\n5;0\n6;2\n", "c": "t,x\n"}.items():
        (tmp_path / f"{name}.csv").write_text(text)
    for source in f"{tmp_path}/*.csv", tmp_path.glob("*.csv"), sorted(tmp_path.iterdir()):
        with pytest.warns(js.EstimationWarning, match="Series 'c': There are no rows"):
            assert values(js.read_many(source)) == {"BRK.B": [1, 2], "b": [5, 6]}
    tracks = TABLES / "two-particles.csv"
    assert list(js.read_many({"u": tracks, "v": tracks})) == ["u/0", "u/1", "v/0", "v/1"]
    with pytest.raises(ValueError, match="the same name"):
        js.read_many([tracks, tracks])
    with pytest.raises(FileNotFoundError, match="No file matches"):
        js.read_many(f"{tmp_path}/*.txt")


@pytest.mark.parametrize("names", [["rate of return"], ["x, in m", "share in a.b"]])
def test_a_columns_name_stays_whole_when_series_are_pooled(names):
    frame = pd.DataFrame({"id": np.repeat(["a", "b"], 30)} | dict(zip(names, WALK, strict=False)))
    paths = js.read_many(as_file(frame), by="id", column=names, dt=1)
    assert paths["a"].origin.name == f"{', '.join(names)} of a"
    pooled = as_path(paths)
    assert pooled.origin.name == ", ".join(names)
    assert [ax.get_ylabel() for ax in pooled.plot().axes] == names


def test_files_join_into_states(tmp_path):
    (a := tmp_path / "a.csv").write_text("t,u,close\n0,7,1\n1,8,2\n2,9,4\n")
    (b := tmp_path / "b.csv").write_text("t,open,close\n2,10,30\n0,20,40\n5,0,0\n")
    path = js.read([a, b], covariates="u")
    assert (path.t.tolist(), path.y.tolist()) == ([0, 2], [[1, 40], [4, 30]])
    assert path.covariates["u"].tolist() == [7, 9]
    assert path.origin.name == "close in a.csv, close in b.csv"
    assert js.read([a, b], column=["u", "open"]).y.tolist() == [[7, 20], [9, 10]]
    assert js.read([a, f"{b}:open"], log="b.csv").y[0].tolist() == [1, np.log(20)]
    with pytest.raises(ValueError, match="one for each of the 2 sources"):
        js.read([a, b], column=["u", "u", "u"])


def test_the_limit_on_series(monkeypatch):
    monkeypatch.setattr(limit, "MAX_SERIES", 1)
    for source in TABLES / "two-tickers.csv", ["absent", "too"]:
        with pytest.raises(ValueError, match="2 series, and the limit is 1"):
            js.read_many(source, dt=1)


def test_a_name_that_is_spelled_in_two_ways():
    text = "id,t,x\nSão Paulo,0,1\nSa\u0303o\xa0Paulo,1,2\nb,0,1\nb,1,2\nB.,2,3\nb,3,4\n"
    with pytest.warns(js.EstimationWarning, match="Took 'B.' and 'b' for one series"):
        assert values(many(text)) == {"São Paulo": [1, 2], "b": [1, 2, 3, 4]}
    with pytest.warns(js.EstimationWarning, match="Kept 'B' and 'b' apart"):
        assert list(many("id,t,x\nb,0,1\nb,1,2\nB,0,3\nB,1,5\n")) == ["b", "B"]


@pytest.mark.parametrize(
    "title", ["", '"Data Source","Indicators",\n\n"Updated","2024-03-28",\n\n']
)
def test_a_column_for_each_year(title):
    text = title + "Place,Code,Unit,2000,2001,2002,2003,\nA,a,%,4,2,,3,\nB,b,%,3,12,5,-1,\n"
    paths = many(text)
    assert values(paths) == {"A": [4, 2, 3], "B": [3, 12, 5, -1]}
    assert paths["A"].t.tolist() == [2000, 2001, 2003]
    with pytest.raises(ValueError, match="2 series, told apart by 'Place'"):
        js.read(io.StringIO(text))
    assert js.read(io.StringIO(text), column="2001", dt=1, by=False).y.tolist() == [2, 12]


def test_a_column_for_each_date():
    names = "2024-01-02,2024-01-03,2024-01-05"
    paths = many(f"k,{names}\na,1,2,3\nb,10,11,13\n", unit="day")
    assert values(paths) == {"a": [1, 2, 3], "b": [10, 11, 13]} and paths["b"].t[-1] == 3
    assert js.read(io.StringIO(f"k,{names}\na,1,2,3\n"), dt=1).y.tolist() == [1, 2, 3]
    expiries = many(f"day,{names}\n2023-05-01,1,2,3\n2023-05-02,4,5,6\n", dt=1)
    assert values(expiries)["2024-01-03"] == [2, 5]
