"""Memory over many lengths and many models, on Linux: `python long_running.py [count]`."""

import gc
import os
import sys
import warnings
from pathlib import Path

import jax
import numpy as np
from harness import print_table

import jaxsde as js

TIMES, TRUTH = np.arange(1024) / 25, {"kappa": 2.0, "mean": 1.0, "sigma": 0.5, "error": 0.05}


def new_length(index, y):
    model, path = js.models.ou().with_error(), js.Path(TIMES[index:], y[index:])
    fit = js.fit(model, path)
    js.smooth(model, path, fit), js.diagnose(model, path, fit), js.loglik(model, fit.params, path)


def new_model(index, y):
    bounds = {"k": (0, 20), "s": (0, 9)}
    model = js.SDE(lambda t, y, p: p["k"] * (1 + index / 1e4 - y), lambda t, y, p: p["s"], bounds)
    js.fit(model, js.Path(TIMES, y))


def measure(work, count, y):
    for index in range(count):
        work(index, y)
        if index + 1 in (2, *(count * fifth // 5 for fifth in range(1, 6))):
            gc.collect()
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            maps = Path("/proc/self/maps").read_bytes().count(b"\n")
            yield f"{index + 1}", f"{maps:,}", f"{pages * os.sysconf('SC_PAGESIZE') / 1e6:,.0f} MB"


def main(count=500):
    warnings.simplefilter("ignore", js.EstimationWarning)
    model = js.models.ou().with_error()
    y = np.asarray(js.simulate(model, TRUTH, TIMES, 1.0, key=jax.random.key(0)).y)
    for title, unit, work in (
        (
            "A fit with error, its smoother and its checks",
            "Lengths",
            new_length,
        ),
        ("A fit of a new model, which is then dropped", "Models", new_model),
    ):
        print_table(title, (unit, "Memory maps", "Resident memory"), list(measure(work, count, y)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
