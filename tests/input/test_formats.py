"""Files as they are written: layouts, numbers, dates, encodings and containers."""

import bz2
import datetime
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxsde._input import sources
from jaxsde._input.read import read

PLAIN = "date,x\n2024-01-30,1.5\n2024-01-31,-2.25\n2024-02-02,1000.5\n"
VALUES = [1.5, -2.25, 1000.5]


def read_text(text, **options):
    return read(io.StringIO(text), **options)


def assert_plain(path):
    assert (path.t.tolist(), path.y.tolist()) == ([0, 1, 3], VALUES)


LAYOUTS = {
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "blanks": PLAIN.replace(",", "   "),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "blanks and decimal commas": PLAIN.replace(",", " ").replace(".", ","),
    "declared separator": "sep=;\n" + PLAIN.replace(",", ";"),
    "carriage returns": PLAIN.replace("\n", "\r"),
    "trailing separators": PLAIN.replace("\n", ",\r\n"),
    "no names": PLAIN.removeprefix("date,x\n"),
    "titles": "Rates, daily\nSource,Bank\n2024-02-03\n\n" + PLAIN,
    "dated title": "2024-02-03\n" + PLAIN,
    "comments": "# one, two\n" + PLAIN.replace("1.5\n", "1.5\n# revised\n"),
    "names in a comment": "# " + PLAIN,
    "units": PLAIN.replace("x\n", "x\nday,m/s\n"),
    "footer": PLAIN + "Total,999.75\n\nSource: the bank\n",
    "repeated heading": PLAIN.replace("1.5\n", "1.5\ndate,x\n"),
    "newest first": "date,x\n2024-02-02,1000.5\n2024-01-31,-2.25\n2024-01-30,1.5\n",
    "row numbers": ",date,x\n0,2024-01-30,1.5\n1,2024-01-31,-2.25\n2,2024-02-02,1000.5\n",
    "R row names": '"t" "x"\n"1" 0 1.5\n"2" 1 -2.25\n"3" 3 1000.5\n',
    "numbers alone": "0 1.5\n1 -2.25\n3 1000.5\n",
    "a number for a name": PLAIN.replace("date,x", ",0"),
    "quoted line break": 't,x,note\n0,1.5,"a,\nb"\n1,-2.25,\n3,1000.5\n',
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(layout):
    assert_plain(read_text(LAYOUTS[layout], unit="day"))


def test_names_of_several_rows():
    rows = "Date,,\n2024-01-02,1,2\n2024-01-03,3,4\n"
    assert read_text("Price,Close,High\nTicker,A,A\n" + rows, dt=1).y.tolist() == [1, 3]
    both = read_text("Price,Close,Close\nTicker,A,B\n" + rows, dt=1, column="Close B")
    assert both.y.tolist() == [2, 4]


def test_layout_overrides():
    assert read_text("0\n5\n6\n", dt=1, header=1).y.tolist() == [5, 6]
    assert read_text("t:x\n0:5\n1:6\n", sep=":").y.tolist() == [5, 6]
    path = read_text("t,a,b\ns,m,m\n0,1,2\n1,3,4\n", header=1, column="b")
    assert path.y.tolist() == [2, 4]


def test_one_column_with_decimal_commas():
    assert read_text("x\n1,5\n2,25\n3,5\n", dt=1).y.tolist() == [1.5, 2.25, 3.5]


@pytest.mark.parametrize(
    "cells",
    [
        ["1,5", "-2,25", "1.000,5"],
        ["1.5", "−2.25", "1,000.5"],
        ["$1.50", "($2.25)", "$1,000.50"],
        ["1,50 €", "-2,25 €", "1\u202f000,50 €"],
        ["+1.5", "2.25-", "1'000.5"],
        ["1.5%", "-2.25%", "1000.5%"],
        ["1.5D0", "-2.25D0", "1.0005D+3"],
        ["１．５", "－２．２５", "1000.5"],
    ],
)
def test_numbers(cells):
    assert read_text("x\n" + "".join(f'"{c}"\n' for c in cells), dt=1).y.tolist() == VALUES


def test_a_mark_that_could_be_either_is_settled_by_another_column_or_refused():
    assert read_text("t;x;z\n0;1.234;0,5\n1;987;1\n", column="x").y.tolist() == [1234, 987]
    assert read_text("t,x\n0,1.234\n1,987\n").y.tolist() == [1.234, 987]
    for text in ("t;x\n0;1.234\n1;987\n", 't,x,z\n0,1.234,"0,5"\n1,987,1\n'):
        with pytest.raises(ValueError, match=r"'1\.234'.*line 2.*--decimal"):
            read_text(text, column="x")
        assert read_text(text, column="x", decimal=",").y.tolist() == [1234, 987]
    with pytest.raises(ValueError, match="--decimal"):
        read_text('t,x\n0,"1,234"\n1,987\n')


@pytest.mark.parametrize(
    "cells",
    [
        ["30/01/2024", "31/01/2024", "2/2/2024"],
        ["1/30/24", "1/31/24", "2/2/24"],
        ["30.01.2024", "31.01.2024", "02.02.2024"],
        ["30-Jan-24", "31-Jan-24", "2-Feb-24"],
        ["Jan 30, 2024", "Wednesday, January 31st, 2024", "Feb 2, 2024"],
        ["2024/1/30", "2024/1/31", "2024/2/2"],
        ["20240130", "20240131", "20240202"],
        ["1/30/2024 12:00 AM", "1/31/2024 00:00", "2/2/2024 12:00:00 am"],
        ["2024-01-30T00:00Z", "2024-01-31 01:00:00+01:00", "2024-02-01 19:00:00.000-0500"],
        ["1706572800", "1706659200", "1706832000"],
        ["1706572800000", "1706659200000", "1706832000000"],
        ["45321", "45322", "45324"],
    ],
)
def test_dates(cells):
    rows = "".join(f'"{cell}",{value}\n' for cell, value in zip(cells, VALUES, strict=True))
    path = read_text("date,x\n" + rows, unit="day")
    assert_plain(path)
    assert path.origin.stamps[0] == np.datetime64("2024-01-30")


@pytest.mark.parametrize(
    "cells",
    ["2023-10 2024-01", "2023Q4 2024Q1", "2023M10 2024M01", "Oct-23 Jan-24", "202310 202401"],
)
def test_months_and_quarters(cells):
    assert read_text("date,x\n{},1\n{},2\n".format(*cells.split()), unit="day").t[1] == 92


def test_the_order_of_day_and_month():
    text = "date,x\n01/02/2024,1\n01/03/2024,2\n"
    with pytest.raises(ValueError, match=r"'01/02/2024'.*line 2.*dates='dmy'.*--dates mdy"):
        read_text(text, unit="day")
    assert read_text(text, unit="day", dates="dmy").t[1] == 29
    assert read_text(text, unit="day", dates="mdy").t[1] == 1
    assert read_text(text, unit="day", dates="%d/%m/%Y").t[1] == 29
    assert read_text("date,x\n24-01-05,1\n24-01-28,2\n24-02-02,3\n", unit="day").t[2] == 28
    in_order = read_text("date,x\n11/01/2024,1\n12/01/2024,2\n01/02/2024,3\n", unit="day")
    assert in_order.t.tolist() == [0, 1, 21]


def test_two_digit_years_lie_in_the_past():
    path = read_text("date,x\n1/13/62,1\n1/13/21,2\n", dt=1)
    assert path.origin.stamps.astype("datetime64[Y]").astype(str).tolist() == ["1962", "2021"]


def test_times_of_day():
    text = "Date,Time,x\n2024-01-02,23:59:30,1\n2024-01-03,00:00:15,2\n"
    assert read_text(text, unit="s").t[1] == 45
    path = read_text("time,x\n09:30:00.000000001,1\n09:30:00.000000003,2\n", unit="us")
    assert path.t[1] == pytest.approx(0.002) and path.origin.stamps is None


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(encoding):
    content = PLAIN.replace("x", "Höhe €").encode(encoding)
    assert_plain(read(io.BytesIO(content), column="Höhe €", unit="day"))


def test_a_named_encoding():
    content = PLAIN.replace("x", "цена").encode("cp1251")
    assert read(io.BytesIO(content), dt=1, encoding="cp1251").origin.name == "цена"
    with pytest.raises(ValueError, match="not utf-8 at byte 5"):
        read(io.BytesIO(content), dt=1, encoding="utf-8")


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compression(module):
    packed = module.compress(PLAIN.encode())
    assert_plain(read(io.BytesIO(packed), unit="day"))
    with pytest.raises(ValueError, match="cannot be unpacked"):
        read(io.BytesIO(packed[:-9]), unit="day")


def test_zip_archives(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", PLAIN)
    assert_plain(read(tmp_path / "a.zip", unit="day"))
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("b.csv", PLAIN)
    with pytest.raises(ValueError, match=r"holds 'a\.csv', 'b\.csv'"):
        read(tmp_path / "a.zip", unit="day")


def test_excel_and_parquet(tmp_path):
    frame = pd.read_csv(io.StringIO(PLAIN), parse_dates=["date"], index_col="date")
    frame.to_parquet(tmp_path / "a.parquet")
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        frame.to_excel(book, sheet_name="one", startrow=2, startcol=1)
        (2 * frame).to_excel(book, sheet_name="two")
    assert_plain(read(tmp_path / "a.parquet", unit="day"))
    assert_plain(path := read(tmp_path / "a.xlsx", unit="day"))
    assert path.origin.lines.tolist() == [4, 5, 6] and "--sheet two" in path.origin.notes[0]
    assert read(tmp_path / "a.xlsx", dt=1, sheet="two").y[0] == 3
    with pytest.raises(ValueError, match="The sheets are 'one', 'two'"):
        read(tmp_path / "a.xlsx", dt=1, sheet="three")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        ("date,x\n", "no rows"),
        ("t,x\n0,1\n", "a path needs 2"),
        ("<!DOCTYPE html>\n<p>1</p>", "HTML"),
        ("a\0b\n1\n2", "not text"),
        ("# note\n\nt,x\n0,1\n1,oops\n2,3\n", r"'oops' in column 'x', line 5.*--missing oops"),
        ("t,x\n0,oops\n1,2\n2,3\n", "'oops'.*line 2"),
        ("t,x\noops,1\n1,2\n2,3\n", "'oops'.*line 2"),
        ("t,x\n0,1\n1,2\noops,3\n", "'oops'.*line 4"),
        ("x\n1\n2\noops\n", "'oops'.*line 4"),
        ("x\n1\n#REF!\n2\n", "'#REF!'.*line 3"),
        ("Year,x\n1990,1\n199l,2\n1992,3\n", "'199l'.*line 3"),
        ("t,close,size\n0,1 m,5\n1,2 m,6\n", "'1 m' in column 'close', line 2"),
        ("date,x\n2 janv. 2024,1\n3 janv. 2024,2\n", "'2 janv. 2024'.*line 2, is not a date"),
        ("date,x\n24/01/10,1\n24/01/11,2\n", "--dates dmy.*--dates ymd"),
        ("time,x\n23:58,1\n23:59,2\n00:00,3\n", "starts again at line 4"),
        ("t,x\n0,1\n1,inf\n", "'inf'.*line 3"),
        ("t,x\n0,1\n1,1_0\n", "'1_0'.*line 3"),
        ("t,x\n0,1\n,2\n2,3\n", "no time in 't', line 3"),
        ("t;x\n0;1,5\n1;2.5\n2;3,5\n", r"'2\.5'.*line 3.*decimal mark"),
        ("t,x\n0,$1\n1,€2\n", "mixes units.*line 3"),
        ("t,x\n0,1%\n1,0.02\n", "mixes units.*line 3"),
        ("t,x\n0,1,5\n1,2,5\n", "Line 2 has 3 cells"),
        ("t a x\n0 1 2\n1 3\n2 4 5\n", "Line 3 has 2 cells"),
        ('t,x\n0,1\n1,"2\n2,3\n3,4\n', "Line 3.*quotes"),
        (PLAIN.replace("01-30", "0x-30"), "'2024-0x-30'.*line 2"),
        (PLAIN.replace("02-02", "02-30"), "'2024-02-30'.*line 4"),
        ("date,x\n13/01/2024,1\n01/14/2024,2\n", "line 3, is not a date"),
        ("date,x\n2024-01-02 10:00Z,1\n2024-01-02 11:00,2\n", "line 3, lacks the UTC offset"),
        ("x," * 10_001 + "\n" + "1," * 10_001, "limit of 10,000 columns"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files_are_refused_with_the_cause(text, message):
    with pytest.raises(ValueError, match=message):
        read_text(text, dt=1)


def test_the_size_limit_holds_after_unpacking(monkeypatch):
    monkeypatch.setattr(sources, "MAX_BYTES", 1000)
    for content in (b"1\n" * 501, gzip.compress(b"1\n" * 501)):
        with pytest.raises(ValueError, match="limit of 1,000 bytes"):
            read(io.BytesIO(content), dt=1)


@given(
    values=st.lists(st.floats(-1e300, 1e300), min_size=2, max_size=20),
    sep=st.sampled_from(",;\t| "),
    names=st.booleans(),
)
def test_floats_survive_a_round_trip(values, sep, names):
    rows = [f"{i / 4}{sep}{value!r}" for i, value in enumerate(values)]
    path = read_text("\n".join([f"time{sep}x"] * names + rows))
    assert path.y.tolist() == values and path.dt.tolist() == [0.25] * (len(values) - 1)


@given(
    days=st.sets(st.dates(datetime.date(1900, 1, 1), datetime.date(2020, 1, 1)), min_size=1),
    form=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%Y%m%d"]),
    cents=st.integers(-(10**10), 10**10),
    backward=st.booleans(),
)
def test_european_exports_survive_a_round_trip(days, form, cents, backward):
    days = [*sorted(days), datetime.date(2021, 1, 13)]
    values = [(cents + i) / 100 for i in range(len(days))]
    cells = [f"{value:,.2f}".translate(str.maketrans(".,", ",.")) for value in values]
    rows = [f"{day:{form}};{cell}" for day, cell in zip(days, cells, strict=True)]
    path = read_text("\n".join(["Datum;Kurs", *(rows[::-1] if backward else rows)]), dt=1)
    assert path.y.tolist() == values
    assert path.origin.stamps.astype("datetime64[D]").tolist() == days
