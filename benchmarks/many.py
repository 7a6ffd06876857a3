"""Many series of unequal lengths, beside equal ones with as many rows in all."""

import time
import warnings

import numpy as np
import pandas as pd
from clock import work_time
from harness import duration, print_table
from scipy.signal import lfilter

import jax  # isort: skip
import jaxsde as js

MODEL, STEP, SIGMA = js.models.ou(), 0.01, 0.5


def clocked(call):
    """The result, the seconds that passed and the seconds that the processor worked."""
    wall, cpu = time.perf_counter(), work_time()
    result = jax.block_until_ready(call())
    return result, time.perf_counter() - wall, work_time() - cpu


def exact_paths(lengths):
    """Ornstein-Uhlenbeck paths with κ = 2, by their exact law."""
    rng, decay = np.random.default_rng(0), np.exp(-2 * STEP)
    scale = SIGMA * np.sqrt((1 - decay**2) / 4)
    return [lfilter([scale], [1, -decay], rng.normal(size=n)) for n in lengths]


def fit_all(lengths):
    """The first call's time, and a later call's on the clock and on the processor."""
    paths = [js.Path(STEP * np.arange(len(y)), y) for y in exact_paths(lengths)]
    first = clocked(lambda: js.fit_each(MODEL, paths, progress=False))[1]
    fits, wall, cpu = clocked(lambda: js.fit_each(MODEL, paths, progress=False))
    assert abs(np.median(fits.params["sigma"][lengths > 200]) / SIGMA - 1) < 0.02
    return first, wall, cpu


def compare(name, lengths):
    ours = fit_all(lengths)
    equal = fit_all(np.full(len(lengths), round(lengths.mean())))
    ratios = (f"{a / b:.2f}" for a, b in zip(ours, equal, strict=True))
    return name, f"{len(lengths):,}", f"{lengths.sum():,}", *map(duration, ours), *ratios


def read_and_pool(lengths):
    table = pd.DataFrame(
        {
            "track": np.repeat(np.arange(len(lengths)), lengths),
            "frame": np.concatenate([np.arange(n) for n in lengths]),
            "x": np.concatenate(exact_paths(lengths)),
        }
    )
    paths, *reading = clocked(lambda: js.read_many(table, by="track", time_scale=STEP))
    first = clocked(lambda: js.fit(MODEL, paths))[1]
    pooled, *fitting = clocked(lambda: js.fit(MODEL, paths))
    assert abs(pooled.params["sigma"] / SIGMA - 1) < 0.02
    return f"{len(lengths):,}", f"{len(table):,}", *map(duration, (*reading, first, *fitting))


def main():
    warnings.simplefilter("ignore", js.EstimationWarning)
    rng = np.random.default_rng(0)
    skewed = np.exp(rng.uniform(np.log(5), np.log(5000), 10_000)).round().astype(int)
    cases = [
        ("mostly short", skewed[:2500]),
        ("mostly short", skewed),
        ("evenly spread", rng.integers(5, 5001, 10_000)),
    ]
    print_table(
        "fit_each on series of 5 to 5,000 rows; the ratios are to equal lengths",
        (
            *("Lengths", "Series", "Rows", "First call", "Later call", "Its CPU time"),
            *("First ÷ equal", "Later ÷ equal", "CPU ÷ equal"),
        ),
        [compare(*case) for case in cases],
    )
    print_table(
        "Tracks of 5 to 50 rows in one DataFrame",
        (
            "Series",
            "Rows",
            "read_many",
            "Its CPU time",
            "First pooled fit",
            "Later",
            "Its CPU time",
        ),
        [read_and_pool(rng.integers(5, 51, count)) for count in (2500, 10_000)],
    )


if __name__ == "__main__":
    main()
