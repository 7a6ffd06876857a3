"""The flags that choose among a model's terms."""

import argparse
import re
from collections.abc import Callable
from functools import partial
from typing import Any

from .._compiler.checks import check_between
from .._data.path import Path
from .._estimation.selection.select import select

COMMA = re.compile(r",(?![^\[]*\])")  # but not that of an entry such as A[0,1]


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("choosing terms").add_argument
    add(
        "--select",
        nargs="?",
        const="",
        metavar="NAMES",
        help="set to zero those of these parameters, such as a,b,c, that the data do not support; "
        "default: the coefficients of the drift",
    )
    add(
        "--error-rate",
        type=float,
        metavar="RATE",
        help="the chance of keeping a term that is really zero; default: 0.05",
    )


def estimator(data: Any, flags: argparse.Namespace) -> Callable[..., Any] | None:
    """What takes the place of `fit`, if the flags ask for a selection."""
    if flags.select is None:
        if flags.error_rate is not None:
            raise ValueError("--error-rate needs --select.")
        return None
    for name in "auto", "posterior", "student_levy", "two_stage":
        if getattr(flags, name):
            raise ValueError(f"--select does not go with --{name.replace('_', '-')}.")
    if not isinstance(data, Path):
        raise ValueError("--select is for one series, or for several that share a fit (--pool).")
    return partial(select, among=names_in(flags.select), **error_rate(flags))


def names_in(text: str | None) -> list[str] | None:
    return [name.strip() for name in COMMA.split(text)] if text else None


def error_rate(flags: argparse.Namespace) -> dict[str, Any]:
    if flags.error_rate is None:
        return {}
    check_between("--error-rate", flags.error_rate, 0, 1)
    return {"error_rate": flags.error_rate}
