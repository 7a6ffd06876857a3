"""The flags for many series: which there are, and whether they share a fit."""

import argparse
import sys
from typing import Any

from .._data.notes import with_notes
from .._data.path import Path, as_path
from .._input.read import read, read_many
from .._model.sde import SDE
from .._studies.windows import windows
from .reading import options_from_flags
from .select import COMMA

_RANDOM = ("random", "correlated", "shift")


def add_series_flags(parser: argparse.ArgumentParser, *, each: bool) -> None:
    """`each` says whether the command can estimate each series on its own."""
    fate = "each is fitted" if each else "they share one estimate"
    purpose = f"Several files are several series, and {fate}."
    add = parser.add_argument_group("many series", purpose).add_argument
    add("--by", action="append", metavar="NAME", help="the column that names each row's series")
    add("--no-by", action="store_true", help="no column names series, though one seems to")
    add("--many", action="store_true", help="find that column; or else each column is a series")
    add("--join", action="store_true", help="join the files by time, as the states of one path")
    if not each:
        parser.set_defaults(pool=None, window=None, step=None, **dict.fromkeys(_RANDOM))
        return
    add("--pool", action="store_true", help="one fit that all the series share")
    add("--random", action="append", metavar="NAME", help="one fit, in which each has its own NAME")
    add("--correlated", action="store_true", help="those values are correlated with each other")
    add(
        "--shift", action="append", metavar="NAME=COLUMN", help="a series' COLUMN shifts their mean"
    )
    add("--window", type=int, metavar="N", help="fit each sliding window of N increments")
    add("--step", type=int, metavar="N", help="from one window to the next; default: a tenth")


def data_from_flags(flags: argparse.Namespace) -> Path | dict[Any, Path]:
    """One path, or a dict of those that are each to be fitted."""
    files = [sys.stdin.buffer if name == "-" else name for name in flags.files]
    many = bool(flags.by or flags.many or (len(files) > 1 and not flags.join))
    refusals = {
        "Give either --by or --no-by.": flags.by and flags.no_by,
        "--join needs two or more files, of one series each.": flags.join
        and (many or not files[1:]),
        "--pool needs several series: --by, --many or several files.": flags.pool and not many,
        "--random needs several series: --by, --many or several files.": flags.random and not many,
        "Give either --random or --window.": flags.random and flags.window is not None,
        **{f"--{x} needs --random.": getattr(flags, x) and not flags.random for x in _RANDOM[1:]},
        "Give either --pool or --window.": flags.pool and flags.window is not None,
        "--step needs --window. For the time between rows, give --dt.": (
            flags.step is not None and flags.window is None
        ),
    }
    if refusal := next((text for text, holds in refusals.items() if holds), None):
        raise ValueError(refusal)
    source = files if files[1:] else files[0]
    options: dict[str, Any] = options_from_flags(flags) | {"by": False if flags.no_by else flags.by}
    columns = dict.fromkeys(column for each in _shifts(flags).values() for column in each)
    options["covariates"] += [x for x in columns if x not in options["covariates"]]
    if not many:
        path = read(source, **options)
        return path if flags.window is None else _windows(path, flags)
    paths = read_many(source, **options)
    if flags.window is None:
        is_apart = flags.pool is False and not flags.random and flags.cov != "series"
        return paths if is_apart else as_path(paths)
    if not (long := {name: path for name, path in paths.items() if len(path.dt) >= flags.window}):
        raise ValueError(f"No series has the {flags.window:,} increments of a --window.")
    short = len(paths) - len(long)
    notes = [f"Left out {short:,} series shorter than a window."] if short else []
    return {
        f"{name}/{end}": window
        for name, path in long.items()
        for end, window in _windows(with_notes(path, notes), flags).items()
    }


def with_random_from_flags(model: SDE, flags: argparse.Namespace, bounds: dict[str, Any]) -> SDE:
    """The `bounds` of the model's own parameters say which of them are log-normal."""
    if not flags.random:
        return model
    own = {name: x for name, x in bounds.items() if name.partition("[")[0] in model.names}
    return (model.with_bounds(own) if own else model).with_random(
        *(name.strip() for text in flags.random for name in COMMA.split(text)),
        correlated=flags.correlated,
        covariates=_shifts(flags),
        initial=flags.initial or "first",
    )


def _shifts(flags: argparse.Namespace) -> dict[str, list[str]]:
    shifts: dict[str, list[str]] = {}
    for text in flags.shift or ():
        name, _, column = text.partition("=")
        if not (name and column):
            raise ValueError(f"--shift takes NAME=COLUMN, as in mean=dose; got {text!r}.")
        shifts.setdefault(name.strip(), []).append(column)
    return shifts


def _windows(path: Path, flags: argparse.Namespace) -> dict[Any, Path]:
    try:
        return windows(path, flags.window, flags.step)
    except ValueError as error:
        raise ValueError(
            str(error).replace("`length`", "--window").replace("`step`", "--step")
        ) from None
