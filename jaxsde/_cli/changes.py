"""The `jaxsde changes` command."""

import argparse
from functools import partial
from typing import Any

from .._estimation.selection.change_points import change_points
from . import fit
from .select import error_rate, names_in


def add_flags(parser: argparse.ArgumentParser) -> None:
    fit.add_flags(parser, only_maximum=True)
    add = parser.add_argument_group("changes").add_argument
    add("--among", metavar="NAMES", help="the parameters to test, such as mu,sigma; default: all")
    add(
        "--error-rate",
        type=float,
        metavar="RATE",
        help="the chance of reporting a change where there is none; default: 0.05",
    )
    add("--shortest", type=int, metavar="N", help="the fewest increments between two changes")
    add("--most", type=int, default=20, metavar="N", help="changes to look for; default: 20")


def estimate(path: Any, flags: argparse.Namespace) -> Any:
    options = {"among": names_in(flags.among), "shortest": flags.shortest, "most": flags.most}
    search = partial(change_points, **options, **error_rate(flags))
    return fit.estimate(path, flags, search)
