"""The command line: its parser, its output and its exit status."""

import argparse
import glob
import io
import json
import os
import pathlib
import shlex
import sys
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, NoReturn

import numpy as np

from .._data.host import describe
from .._model.status import Status
from .._reports.fits import as_csv
from .._reports.page import page, page_of_fits
from .._reports.plain import JSON_FORMAT
from .._reports.summary import Summary
from .._reports.warning import collected
from .._setup import setup
from .._storage.atomic import replacing
from .._storage.results import save
from .._version import VERSION
from . import changes, devices, drift, fit, forecast, study
from .reading import add_reading_flags
from .series import add_series_flags, data_from_flags

FAILED, BAD_INPUT = 1, 2
_COMMANDS = {
    "fit": "fit a model to a file, or to each of many series",
    "forecast": "fit a model to a file, and simulate its futures",
    "changes": "find when a model's parameters changed, and fit each stretch",
    "drift": "estimate the drift of a file's series, with no formula",
    "study": "run a paper's Monte Carlo study, and print our figures beside its own",
    "devices": "check a GPU's results against the CPU's, and time both",
}
_MODULES: dict[str, Any] = {
    "fit": fit,
    "forecast": forecast,
    "changes": changes,
    "drift": drift,
    "study": study,
    "devices": devices,
}
_WITHOUT_FILES = ("study", "devices")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"jaxsde: {message}. See `{self.prog} --help`.\n")


def build_parser(commands: Sequence[str] = tuple(_COMMANDS)) -> argparse.ArgumentParser:
    """The parser, with the flags of the given commands."""
    parser = _Parser("jaxsde", description="Estimate stochastic differential equations.")
    parser.add_argument("--version", action="version", version=f"jaxsde {VERSION}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in _COMMANDS.items():
        # An abbreviation would break as soon as a later flag began the same way.
        command = subparsers.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if name not in commands:
            continue
        _MODULES[name].add_flags(command)
        if name not in _WITHOUT_FILES:
            add_reading_flags(command)
            add_series_flags(command, each=name == "fit")
        output = command.add_argument_group("output")
        add, form = output.add_argument, output.add_mutually_exclusive_group().add_argument
        form("--json", action="store_true", help="print one JSON object")
        command.set_defaults(csv=False)
        if name in ("fit", "forecast"):
            table = "many fits" if name == "fit" else "quantiles"
            form("--csv", action="store_true", help=f"print the table of {table} as CSV")
        if name not in _WITHOUT_FILES:
            add("--report", type=pathlib.Path, metavar="FILE", help="also write an HTML page")
            add("--save", type=pathlib.Path, metavar="FILE", help="also store it, for js.load")
    return parser


def main(arguments: Sequence[str]) -> int:
    """Run one command, and return its exit status."""
    flags = build_parser(arguments[:1]).parse_args(_with_formulas_attached(arguments))
    try:
        with collected():  # the summaries show the findings
            if flags.command in _WITHOUT_FILES:
                checks = flags.command == "devices"
                summary = devices.compare_devices(flags) if checks else study.run_study(flags)
                print(_as_json(summary) if flags.json else summary.text())
                return FAILED if checks and summary.warnings else 0
            return _estimate(flags, shlex.join(["jaxsde", *arguments]))
    except BrokenPipeError:
        raise
    except (ValueError, OSError, ImportError) as error:
        print(f"jaxsde: {error}", file=sys.stderr)
        return BAD_INPUT


def run() -> NoReturn:
    """The entry point."""
    setup()
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        status = main(sys.argv[1:])
        sys.stdout.flush()
    except KeyboardInterrupt:
        status = 130
    except BrokenPipeError:
        status = 141
    sys.stderr.flush()
    # Everything is written, and tearing JAX down takes a tenth of a short run.
    os._exit(status)


def _estimate(flags: argparse.Namespace, command: str) -> int:
    _check_outputs(flags)
    with collected() as cautions:
        data: Any = data_from_flags(flags)
    if flags.csv and flags.command == "fit" and not isinstance(data, dict):
        raise ValueError("--csv is for a fit of each series or window; use --json for one fit.")
    result, future = _MODULES[flags.command].estimate(data, flags), None
    summary = describe(result)
    if flags.command == "forecast":
        with collected() as findings:
            future = forecast.futures(data, result, flags)
        summary = replace(summary, warnings=[*summary.warnings, *findings])
    print(_output(result, future, summary, flags), end="", flush=True)
    notes = [note for note in summary.notes if note not in map(str, cautions)]
    if remarks := Summary("", notes=notes, warnings=[*cautions, *summary.warnings]).text():
        print(remarks, file=sys.stderr)
    if flags.save:
        save(flags.save, result if future is None else future)
    if flags.report:
        import matplotlib

        matplotlib.use("Agg")
        many = isinstance(data, dict)
        text = page_of_fits(result, command) if many else page(result, data, command, future)
        with replacing(flags.report) as stream:
            stream.write(text.encode("utf-8", "backslashreplace"))
    return FAILED if all(Status(code).failed for code in np.ravel(result.status)) else 0


def _output(result: Any, future: Any, summary: Summary, flags: argparse.Namespace) -> str:
    if flags.csv and flags.command == "fit":
        return as_csv(result)
    if flags.csv:
        return "" if future is None else future.to_frame().to_csv(lineterminator="\n")
    if flags.json and flags.command == "forecast":
        figures = {"format": JSON_FORMAT} if future is None else future.to_dict()
        return json.dumps(figures | {"fit": result.to_dict()}) + "\n"
    if flags.json:
        return json.dumps(result.to_dict()) + "\n"
    parts = [summary] if future is None else [summary, describe(future)]
    return "\n\n".join(replace(part, notes=(), warnings=()).text() for part in parts) + "\n"


def _check_outputs(flags: argparse.Namespace) -> None:
    """Before any work, so that neither the work nor an input is lost."""
    sources = [*flags.files, *(text.rpartition("=")[2] for text in flags.covariates or ())]
    sources += [text.rpartition(":")[0] for text in sources]
    sources += [file for text in flags.files for file in glob.glob(os.path.expanduser(text))]
    taken = [os.path.realpath(source) for source in sources if os.path.isfile(source)]
    for flag, file in ("--report", flags.report), ("--save", flags.save):
        if file is None:
            continue
        if file.is_dir() or not file.parent.is_dir():
            raise ValueError(f"{flag} must name a file in a folder that exists; got {file}.")
        if os.path.realpath(file) in taken:
            raise ValueError(f"{flag} would overwrite {file}, which this command also uses.")
        taken.append(os.path.realpath(file))


def _with_formulas_attached(arguments: Sequence[str]) -> list[str]:
    """argparse would take a formula that starts with a minus sign for a flag."""
    joined: list[str] = []
    for word in arguments:
        after_flag = joined[:1] in (["fit"], ["forecast"], ["changes"]) and joined[-1] in (
            "--drift",
            "--diffusion",
        )
        if after_flag and not word.startswith("--"):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _as_json(summary: Summary) -> str:
    parts = asdict(summary) | {"facts": dict(summary.facts)}
    return json.dumps({"format": JSON_FORMAT, **parts})
