"""The `jaxsde devices` command, which checks an accelerator against the CPU."""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxsde as js

from .._compiler.checks import check_count
from .._compiler.devices import accelerated
from .._reports.summary import Summary

_STEPS, _LONG_STEPS = 5000, 1000  # of each of many paths; and of the long one, for each of those
_TRUTH = {"kappa": 2.0, "mean": 1.0, "sigma": 0.5, "gamma": 0.7}
_TOLERANCE, _MOST_PATHS = 0.01, 100_000
_ON_THE_CPU = """
import json, sys, jaxsde
from jaxsde._cli.devices import measure
jaxsde.setup()
print(json.dumps(measure(int(sys.argv[1]))))
"""


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--paths", type=int, default=1000, metavar="N", help="default: 1000")


def compare_devices(flags: argparse.Namespace) -> Summary:
    """Its warnings name the work on which the two disagree."""
    paths = check_count("--paths", flags.paths, 1, _MOST_PATHS)
    # JAX shares a batch among the devices of one kind, so the CPU needs a process of its own.
    done = subprocess.run(
        [sys.executable, "-c", _ON_THE_CPU, str(paths)],
        env=os.environ | {"JAX_PLATFORMS": "cpu"},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise OSError(f"The run on the CPU failed:\n{done.stderr}")
    with accelerated(True):
        theirs, ours = json.loads(done.stdout), measure(paths)
    rows, apart = [], []
    for (work, here), there in zip(ours.items(), theirs.values(), strict=True):
        gap = np.max(np.abs(np.subtract(here["values"], there["values"])) / there["units"])
        times = there["seconds"], here["seconds"], there["seconds"] / here["seconds"]
        rows.append([work, *(f"{x:.3g}" for x in times), f"{gap:.0e}"])
        if not gap < _TOLERANCE:
            apart.append(f"{work}: the results differ by more than {_TOLERANCE}.")
    notes = [
        "Times are in seconds, after compiling. The difference is the largest in an estimate or a "
        "standard error, in standard errors; or in a simulated value, in standard deviations."
    ]
    if jax.default_backend() == "cpu":
        notes.append(
            "JAX found no accelerator, so the CPU ran an accelerator's program in its place. That "
            "checks the numbers, and says nothing of a GPU's speed."
        )
    facts = [("Device", f"{jax.device_count()} × {jax.devices()[0].device_kind}")]
    header = "Work", "CPU", "Device", "Speed-up", "Difference"
    return Summary("This machine's device beside its CPU", facts, header, rows, notes, apart)


def measure(paths: int) -> dict[str, dict[str, Any]]:
    """For each piece of work: its time, its results, and the units in which to compare them."""
    model, key = js.models.ckls(), jax.random.key(0)

    def simulate(key: Any, steps: int = _STEPS) -> js.Path:
        return js.simulate(model, _TRUTH, np.arange(steps + 1) / 100, 1.0, key=key)

    def fit(path: js.Path) -> js.Fit:
        return js.fit(model, path, js.Holder(0.2))  # type: ignore[call-arg]

    def of_fits(fits: js.Fit) -> tuple[Any, Any]:
        return np.stack([fits.theta, fits.standard_errors()]), fits.standard_errors()

    def of_paths(made: js.Path) -> tuple[Any, Any]:
        return made.y[:, -1], np.std(made.y)

    keys, long = jax.random.split(key, paths), simulate(key, _LONG_STEPS * paths)
    many = js.batched(simulate)(keys)
    return {
        f"Simulate {paths:,} paths": _timed(js.batched(simulate), keys, of_paths),
        f"Fit {paths:,} paths": _timed(js.batched(fit), many, of_fits),
        f"Fit {len(long.dt):,} steps": _timed(fit, long, of_fits),
    }


def _timed(work: Callable[[Any], Any], data: Any, read: Callable[[Any], Any]) -> dict[str, Any]:
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        result = jax.block_until_ready(work(data))
        seconds.append(time.perf_counter() - start)
    values, units = (np.asarray(x).tolist() for x in read(result))
    return {"seconds": min(seconds[1:]), "values": values, "units": units}
