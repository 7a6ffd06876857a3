"""Tables that are not one row for each time below one row of names."""

import io
import json
import pathlib
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxsde as js

TABLES = pathlib.Path(__file__).parent / "tables"
MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]


def read_text(text, **options):
    return js.read(io.StringIO(text), **options)


def stamps(path, unit):
    return path.origin.stamps.astype(f"datetime64[{unit}]").astype(str).tolist()


@pytest.mark.parametrize(
    ("file", "options", "values", "steps"),
    [
        ("comment-above.txt", {"column": "column 4", "dt": 1}, [411.2, 411.9, 412.4, 413.8], 1),
        ("plot-directives.xvg", {"column": "d12"}, [1.21, 1.25, 1.19, 1.22], 0.5),
        ("two-tables.csv", {"column": "Market", "dt": 1}, [1.5, -0.7, 2.2, 0.4], 1),
        ("two-tables.csv", {"column": "Market", "dt": 1, "table": 2}, [12.5, 8.1], 1),
        (
            "compact-stamps.csv",
            {"column": "column 5", "unit": "minute"},
            [1.2012, 1.2015, 1.2010, 1.2013],
            [1, 1, 2],
        ),
        ("year-by-month.csv", {"dt": 1}, [i / 100 for i in range(11, 26)], 1),
        (
            "year-and-month.csv",
            {"column": "Value", "unit": "day"},
            [5.1, 5.4, 5.2, 5.6],
            [30, 31, 31],
        ),
        (
            "year-dot-month.csv",
            {"unit": "day"},
            [18.4, 19.1, 19.9, 19.8, 19.7, 21.2],
            [31, 30, 31, 30, 31],
        ),
        (
            "four-header-rows.csv",
            {"column": "POSITION_X", "time": "POSITION_T"},
            [4.1, 4.4, 4.5, 4.9],
            0.1,
        ),
        ("four-header-rows.csv", {"column": "X", "time": "T"}, [4.1, 4.4, 4.5, 4.9], 0.1),
        ("records.json", {"dt": 1}, [3.9, 4.0, 4.2, 4.1], 1),
    ],
)
def test_sample_tables(file, options, values, steps):
    with warnings.catch_warnings(action="error"):
        path = js.read(TABLES / file, **options)
    assert path.y.tolist() == values
    np.testing.assert_allclose(path.dt, steps)


def test_skipped_frames():
    file, options = TABLES / "skipped-frames.csv", {"column": "x", "time": "frame"}
    with pytest.warns(js.EstimationWarning, match=r"2 longer steps.*time_scale=0\.02 "):
        np.testing.assert_allclose(js.read(file, dt=0.02, **options).dt, 0.02)
    path = js.read(file, time_scale=0.02, gap=4, **options)
    np.testing.assert_allclose(path.t, [0, 0.02, 0.04, 0.12, 0.14, 0.24])
    assert path.valid.tolist() == [True, True, True, True, False]
    assert js.read(file, time_scale="1/50").t.tolist() == path.t.tolist()
    with pytest.raises(ValueError, match="does not go with `dt`"):
        js.read(file, time_scale=1, dt=1)
    with pytest.raises(ValueError, match="needs a time column of numbers"):
        js.read(TABLES / "records.json", time_scale=1)


def test_a_column_can_be_had_by_position_and_a_sentence_gives_no_names():
    assert read_text("t,a,b\n0,1,2\n1,3,4\n", column="column 3").y.tolist() == [2, 4]
    path = js.read(TABLES / "comment-above.txt", column="column 4", unit="month")
    assert path.origin.name.startswith("column 4") and stamps(path, "M")[-1] == "2020-04"


@pytest.mark.parametrize(
    ("head", "column"),
    [
        ('@ xaxis label "Time (ps)"\n@TYPE xy\n@ s0 legend "a"\n@ s1 legend "Rg X"', "Rg X"),
        ('@TYPE nxy\n@ legend string 0 "a"\n@ legend string 1 "b"', "b"),
        ("@TYPE xy\n@ legend on", "column 3"),
    ],
)
def test_plot_directives(head, column):
    path = read_text(f"{head}\n0 1 2\n2 3 4\n4 5 7\n&\n", column=column)
    assert (path.t.tolist(), path.y.tolist()) == ([0, 2, 4], [2, 4, 7])


@pytest.mark.parametrize(
    "second",
    [
        "\nEqual weights\ndate,x\n2024-01-02,7\n2024-01-03,8\n",
        "\ndate,z\n2024-01-02,7\n2024-01-03,8\n",
        "date,z\n2024-02-02,7\n2024-02-03,8\n",
        "\nTable 2\nyear,x,note\n2023,7,a\n2024,8,b\n\nSource: a bank\n",
    ],
)
def test_a_second_table(second):
    text = "date,x\n2024-01-02,1\n2024-01-03,2\n2024-01-04,3\n" + second
    first = read_text(text, dt=1)
    assert first.y.tolist() == [1, 2, 3] and "table=2 (--table 2)" in " ".join(first.origin.notes)
    assert read_text(text, dt=1, table=2).y.tolist() == [7, 8]
    with pytest.raises(ValueError, match="the file holds 2 tables"):
        read_text(text, dt=1, table=3)


def test_what_is_no_second_table():
    assert len(read_text("t,x\n98,1\n99,2\n\nt,x\n100,3\n101,4\n").y) == 4
    annual = read_text(",x\n202101,1\n202102,2\n\n,x\n2020,3\n2021,4\n", dt=1)
    assert annual.y.tolist() == [1, 2]
    aligned = "   a b\n202101 1 5\n202102 2 6\n\nEach year\n   a b\n2020 3 7\n2021 4 8\n"
    assert read_text(aligned, dt=1, column="b").y.tolist() == [5, 6]
    with pytest.raises(ValueError, match=r"'pump'.*line 5"):
        read_text("t x\n0 1\n1 2\n\npump off\n2 3\n3 4\n")


@pytest.mark.parametrize(
    "form",
    [
        *("%Y%m%d %H%M%S", "%Y%m%d %H%M%S000", "%Y%m%dT%H%M%SZ", "%Y%m%d %H%M%S.000"),
        *("%Y%m%d%H%M%S", "%Y%m%d%H%M", "%Y%m%d%H%M%S000", "%Y%m%d %H%M", "%Y%m%d_%H%M%S"),
        *("%Y%m%d,%H%M%S", "%Y-%m-%d,%H%M%S", "%Y%m%d,%H:%M", "%Y,%m,%d,%H,%M"),
    ],
)
@pytest.mark.parametrize("sep", ",;")
def test_compact_stamps(form, sep):
    times = pd.to_datetime(["2022-04-04 09:58", "2022-04-04 09:59", "2022-04-04 10:01"])
    rows = "".join(f"{time:{form}},{i}.5\n" for i, time in enumerate(times))
    path = read_text(rows.replace(",", sep), unit="minute")
    assert (path.t.tolist(), path.y.tolist()) == ([0, 1, 3], [0.5, 1.5, 2.5])


def test_milliseconds_and_times_of_day_without_colons():
    assert read_text("20220404 090000250,1\n20220404 090001500,2\n", unit="ms").t[1] == 1250
    text = "<DATE>,<TIME>,<CLOSE>\n20220404,95900,1\n20220404,100100,2\n"
    assert read_text(text, unit="min").t[1] == 2
    assert js.read(pd.read_csv(io.StringIO(text)), unit="min").t[1] == 2


@pytest.mark.parametrize(
    ("head", "sep", "tail"),
    [
        ("Year," + ",".join(MONTHS), ",", ""),
        ("YEAR;" + ";".join(MONTHS).upper(), ";", ""),
        ("," + ",".join(MONTHS), ",", ""),
        ("Year," + ",".join(map(str, range(1, 13))), ",", ""),
        ("A title\nyr " + " ".join(MONTHS), " ", ""),
        ("", " ", ""),
        ("", ",", ""),
        (" 2001 2003", " ", "  -99.99\n Index of region 3 from the survey\n"),
    ],
)
def test_a_row_for_each_year(head, sep, tail):
    cells = [[str(2001 + i), *(f"{12 * i + j}.5" for j in range(12))] for i in range(3)]
    cells[-1] = cells[-1][:4] if not tail else cells[-1][:4] + ["-99.99"] * 9
    text = "\n".join([head, *map(sep.join, cells), tail])
    for options in {"dt": "1/12"}, {"unit": "year"}:
        path = read_text(text, missing=-99.99, **options)
        assert path.y.tolist() == [i + 0.5 for i in range(27)]
        assert stamps(path, "M")[-1] == "2003-03"
    if not tail:
        assert read_text(text, column="column 2", dt=1).y.tolist() == [0.5, 12.5, 24.5]


def test_months_in_another_order():
    table = pd.DataFrame([range(1, 13)], pd.Index([2001], name="year"), MONTHS)
    assert js.read(table[sorted(MONTHS)], dt=1).y.tolist() == list(range(1, 13))
    with pytest.raises(ValueError, match="Several columns"):
        js.read(table[MONTHS[9:] + MONTHS[:9]], dt=1)


def test_quarters_and_stations_in_rows_for_years():
    text = "station,year,Q1,Q2,Q3,Q4\na,2001,1,2,3,4\na,2000,0,0,0,0\nb,2000,5,6,7,8\n"
    paths = js.read_many(io.StringIO(text), unit="year")
    assert paths["a"].y.tolist() == [0, 0, 0, 0, 1, 2, 3, 4]
    assert stamps(paths["b"], "M") == ["2000-01", "2000-04", "2000-07", "2000-10"]


@pytest.mark.parametrize(
    ("head", "rows", "dates"),
    [
        ("yr,mo", "2019,12 2020,1", "2019-12-01 2020-01-01"),
        ("Month,Year", "Dec,2019 January,2020", "2019-12-01 2020-01-01"),
        ("Year,Period", "2019,M12 2020,M01", "2019-12-01 2020-01-01"),
        ("year,quarter", "2019,Q4 2020,Q1", "2019-10-01 2020-01-01"),
        ("YYYY,MM,DD", "2020,02,28 2020,03,01", "2020-02-28 2020-03-01"),
        ("day,month,year", "28,2,2020 29,2,2020", "2020-02-28 2020-02-29"),
        ("YEAR,DOY", "2020,366 2021,1", "2020-12-31 2021-01-01"),
        ("Jahr,Monat,Tag", "2020,2,28 2020,3,1", "2020-02-28 2020-03-01"),
    ],
)
def test_dates_in_parts(head, rows, dates):
    text = f"{head},x\n" + "".join(f"{row},1.5\n" for row in rows.split())
    for source in io.StringIO(text), pd.read_csv(io.StringIO(text)):
        assert stamps(js.read(source, unit="day"), "D") == dates.split()


def test_parts_by_order_or_with_times_of_day():
    text = "a,b,c,x\n2020,2,28,1\n2020,3,1,2\n"
    assert read_text(text, time=["a", "b", "c"], unit="day").t[1] == 2
    with pytest.raises(ValueError, match=r"'2020 2 30' in columns 'a', 'b', 'c', line 2"):
        read_text(text.replace("28", "30"), time=["a", "b", "c"], unit="day")
    buoy = "#YY MM DD hh mm WVHT\n#yr mo dy hr mn m\n2020 1 1 23 50 1.5\n2020 1 2 0 20 1.7\n"
    assert read_text(buoy, column="WVHT", unit="min").t[1] == 30
    timed = "year,month,day,time,x\n2020,1,1,23:50,1.5\n2020,1,2,00:20,1.7\n"
    assert read_text(timed, column="x", unit="min").t[1] == 30


def test_parts_without_names():
    for head in "", "# Monthly mean values\n":
        path = read_text(head + "2020 11 5\n2020 12 6\n2021 1 7\n", column="column 3", unit="day")
        assert path.t.tolist() == [0, 30, 61]
    counts = read_text("1990 1 5\n1991 3 6\n1992 2 7\n", column="column 3")
    assert counts.t.tolist() == [1990, 1991, 1992]


def test_decimal_years_are_not_months():
    assert read_text("Date,x\n1950.04,1\n1950.13,2\n1950.21,3\n").t[0] == 1950.04
    assert read_text("t,x\n2000.01,1\n2000.02,2\n2000.03,3\n").t[0] == 2000.01
    assert js.read(TABLES / "year-dot-month.csv", time_scale=1).t[0] == 1950.08
    quarters = read_text("date,x\n1950.2,1\n1950.3,1\n1950.4,2\n1951.1,3\n", unit="year")
    assert stamps(quarters, "M") == ["1950-04", "1950-07", "1950-10", "1951-01"]


DAYS, VALUES = ["2024-01-30", "2024-01-31", "2024-02-02"], [1.5, -2.25, 1000.5]
RECORDS = [{"date": day, "value": x} for day, x in zip(DAYS, VALUES, strict=True)]
FRAME = pd.DataFrame(RECORDS).set_index("date")


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(RECORDS, indent=2),
        json.dumps({"count": 3, "units": ["a", "b"], "observations": RECORDS}),
        json.dumps([{"page": 1}, [{"country": {"id": "X"}, **each} for each in RECORDS]]),
        json.dumps({"latitude": 5.5, "daily": {"time": DAYS, "heat": VALUES}}),
        json.dumps({"meta": {}, "series": {r["date"]: {"4. close": r["value"]} for r in RECORDS}}),
        json.dumps(dict(zip(DAYS, VALUES, strict=True))),
        json.dumps(list(zip(DAYS, VALUES, strict=True))),
        json.dumps([["date", "x"], *zip(DAYS, VALUES, strict=True)]),
        json.dumps([*RECORDS, {"date": "2024-02-03", "value": None}, {"date": "2024-02-04"}]),
        "\n".join(map(json.dumps, RECORDS)),
        *(FRAME.to_json(orient=orient) for orient in ("columns", "index", "split", "table")),
    ],
    ids=range(14),
)
def test_json(text):
    path = read_text(text, unit="day")
    assert (path.t.tolist(), path.y.tolist()) == ([0, 1, 3], VALUES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[{"x": 1}, {"x": 2', "damaged.*column 19"),
        ('{"error": "no key"}', "holds no table"),
        ("[" * 100_000, "nested too deeply"),
        ('[{"x": 1}, {"x": "oops"}, {"x": 2}]', "'oops' in column 'x', record 1"),
    ],
    ids=range(4),
)
def test_bad_json(text, message):
    with pytest.raises(ValueError, match=message):
        read_text(text, dt=1)


def test_a_cover_sheet_is_passed_over_and_a_vast_one_refused(tmp_path):
    book, file = openpyxl.Workbook(), tmp_path / "a.xlsx"
    for row in ["Contents"], ["Data 1", "Oil", 1, "Daily"], ["Data 2", "Gas", 2, "Daily"]:
        book.active.append(row)
    sheet = book.create_sheet("Data 1")
    for row in ["date", "x"], *zip(pd.to_datetime(DAYS), VALUES, strict=True):
        sheet.append(row)
    book.save(file)
    path = js.read(file, unit="day")
    assert (path.t.tolist(), path.y.tolist()) == ([0, 1, 3], VALUES)
    assert path.origin.notes[0].startswith("Read 'Data 1'")
    with pytest.raises(ValueError, match="damaged"):
        js.read(io.BytesIO(b"\xd0\xcf\x11\xe0" + bytes(600)), dt=1)
    sheet["XFD1000000"] = 1
    book.save(file)
    with pytest.raises(ValueError, match="limit of 100,000,000 cells"):
        js.read(file, unit="day")
