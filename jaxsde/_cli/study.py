"""The `jaxsde study` command."""

import argparse
import pathlib
from importlib import import_module

import jax

from .._compiler.checks import check_count
from .._papers.design import Design, Run
from .._reports.summary import Summary
from .._studies.batched import MAX_PATHS

_MODULES = ("robust", "outliers", "hybrid", "student_levy", "levy_checks", "drift", "kernel_limits")


def designs() -> dict[str, Design]:
    modules = (import_module(f".._papers.{name}", __package__) for name in _MODULES)
    return {name: design for module in modules for name, design in module.DESIGNS.items()}


def add_flags(parser: argparse.ArgumentParser) -> None:
    known = designs()
    width = max(map(len, known)) + 2
    parser.epilog = "studies:" + "".join(f"\n  {k:<{width}}{d.summary}" for k, d in known.items())
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    add = parser.add_argument
    add("name", choices=list(known), metavar="NAME", help="one of the studies below")
    add("--paths", type=int, default=1000, metavar="N", help="default: 1000")
    add("--seed", type=int, default=0, metavar="N", help="default: 0")
    add("--checkpoint", type=pathlib.Path, metavar="FOLDER", help="keep work here, and resume")
    add("--figures", type=pathlib.Path, metavar="FOLDER", help="draw the study's figures here")


def run_study(flags: argparse.Namespace) -> Summary:
    paths, key = check_count("--paths", flags.paths, 2, MAX_PATHS), jax.random.key(flags.seed)
    if flags.figures is not None:
        import matplotlib

        matplotlib.use("Agg")
        flags.figures.mkdir(parents=True, exist_ok=True)  # so that a wrong name loses no work
    run = Run(paths, key, flags.checkpoint, flags.figures)
    return Summary(*designs()[flags.name].run(run))
