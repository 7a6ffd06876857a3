"""The flags with which every command reads its data."""

import argparse
import dataclasses
import os
from typing import Any

from .._input.options import INCOMPLETE, TIES, Options


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    """Add the positional `files` and a flag for each option of `read`."""
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="CSV or other text, JSON, a spreadsheet or Parquet; - for standard input",
    )
    add = parser.add_argument_group("reading the data").add_argument
    add("--column", action="append", metavar="NAME", help="the values; repeat for several")
    add(
        "--error-column",
        action="append",
        metavar="NAME",
        help="the known s.d. of each value's error; repeat for several --column",
    )
    add("--increments", action="store_true", help="the values are changes or returns; sum them")
    add("--time", action="append", metavar="NAME", help="the time column; repeat if it is in parts")
    add("--no-time", action="store_true", help="ignore times and keep the rows in order")
    add("--dt", metavar="STEP", help="the step between rows, such as 1/252")
    add("--unit", help="count real elapsed time in this unit: year, day, hour, 6.5h, ...")
    add("--log", action="store_true", help="take logarithms of the values and covariates")
    add(
        "--log-only",
        action="append",
        metavar="NAME",
        help="or of this series only; y is the values",
    )
    add(
        "--covariate",
        action="append",
        dest="covariates",
        metavar="[NAME=]SOURCE",
        help="a column, or FILE or FILE:COLUMN to join by time; repeat for several",
    )
    add("--scale", default=1.0, metavar="FACTOR", help="multiply the values by this")
    add("--start", "--from", metavar="TIME", help="the first time or date to keep")
    add("--end", "--to", metavar="TIME", help="the last time or date to keep")
    add("--hours", metavar="RANGE", help="the times of day to keep, such as 09:30-16:00")
    add("--reverse", action="store_true", help="the time column runs against time, like an age")
    add("--gap", metavar="LENGTH", help="mask longer increments, such as 30min; or 'night'")
    add("--ties", choices=TIES, help="where rows share a time: the value to take, or keep all")
    add("--incomplete", choices=INCOMPLETE, help="rows with only some of the values; default: drop")
    add("--tz", metavar="ZONE", help="the time zone, such as Europe/Berlin")
    add("--dates", metavar="FORM", help="dmy, mdy, ymd, a strptime format, s, ms, us, ns or excel")
    add("--decimal", metavar="MARK", help="the decimal mark, . or ,")
    add("--missing", action="append", metavar="TEXT", help="a cell that stands for no value")
    add("--sep", metavar="CHAR", help=r"the character between cells; \t for a tab")
    add("--header", type=int, metavar="LINE", help="the line of the column names, or 0 for none")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1250")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--table", type=int, metavar="N", help="which of the file's tables, counted from 1")
    add("--time-scale", metavar="FACTOR", help="multiply numeric times, such as frames, by this")


def options_from_flags(flags: argparse.Namespace) -> dict[str, Any]:
    """The options of `read` that parsed flags give."""
    if flags.log and flags.log_only:
        raise ValueError("Give either --log or --log-only.")
    if flags.no_time and flags.time:
        raise ValueError("Give either --time or --no-time.")
    options = {field.name: getattr(flags, field.name) for field in dataclasses.fields(Options)}
    options.update(
        column=_one_or_list(flags.column),
        error_column=_one_or_list(flags.error_column),
        time=False if flags.no_time else flags.time,
        log=flags.log_only or flags.log,
        covariates=[_covariate(text) for text in flags.covariates or ()],
        sep="\t" if flags.sep == r"\t" else flags.sep,
    )
    return options


def _one_or_list(names: list[str] | None) -> str | list[str] | None:
    return names[0] if names and not names[1:] else names


def _covariate(text: str) -> str | dict[str, str]:
    name, _, source = text.partition("=")
    return {name: source} if name.isidentifier() and source and not os.path.isfile(text) else text
