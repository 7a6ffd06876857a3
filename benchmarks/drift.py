"""Nonparametric drift: cross-validation against a dense version, and growth with the data."""

import json

import harness
import jax
import numpy as np
from scipy.signal import lfilter

import jaxsde as js
from jaxsde._papers.drift import PROCESSES

SIZES = (10**5, 10**6, 10**7)
ESTIMATORS = {
    "kernel_drift, cross-validated": lambda path: js.kernel_drift(path, block=5),
    "drift_posterior, level 10": lambda path: js.drift_posterior(
        path, js.FaberSchauder(10, (-8, 8), periodic=False), block=1
    ).curve(),
}


def dense_drift(y, grid, block=5, step=1 / 250, gap=150):
    """Equations 3.3 to 3.5 of Lee and others in NumPy, with distances and mask formed once."""
    level = y[: len(y) // block * block].reshape(-1, block).mean(1)
    state, slope = level[:-1], np.diff(level) / (block * step)
    index = np.arange(len(state))
    exponent = -0.5 * (state[:, None] - state) ** 2
    kept = abs(index[:, None] - index) > gap
    widths, errors = np.ptp(y) * np.arange(1, 31) / 30, []
    for h in widths:
        kernel = np.exp(exponent / h**2) * kept
        errors.append(np.sum((kernel @ slope / kernel.sum(1) - slope) ** 2))
    dips = [k for k in range(1, 29) if errors[k - 1] > errors[k] <= errors[k + 1]]
    h = widths[dips[-1] if dips else np.argmin(errors)]
    kernel = np.exp(-0.5 * ((grid[:, None] - state[:-1]) / h) ** 2)
    return kernel @ slope[1:] / kernel.sum(1)


def against_dense():
    rows = []
    for name, process in PROCESSES.items():
        path, grid = process.path(jax.random.key(0)), np.asarray(process.target().grid)
        ours = harness.timed(
            lambda path=path, grid=grid: js.kernel_drift(
                path, grid, block=5, bandwidth="cv-paper", gap=150
            ),
            repeats=50,
        )
        dense = harness.timed(lambda path=path, grid=grid: dense_drift(np.asarray(path.y), grid))
        np.testing.assert_allclose(ours.result.mean, dense.result, rtol=1e-8)
        times = map(harness.duration, (ours.first, ours.best, dense.best))
        rows.append([name, *times, f"{dense.best / ours.best:.0f}×"])
    harness.print_table(
        "Cross-validated kernel drift: 5,505 observations, 30 bandwidths",
        ["Design", "First call", "Later calls", "Dense NumPy", "Ratio"],
        rows,
    )


def measure(name, n):
    """Print the times of one estimator on `n` increments of `dX = −X dt + dW`."""
    step = 0.01
    y = lfilter([np.sqrt(step)], [1, step - 1], np.random.default_rng(0).normal(size=n + 1))
    path = js.Path(step * np.arange(n + 1), y)
    curve, first, best = harness.timed(lambda: ESTIMATORS[name](path), repeats=1)
    assert np.sqrt(np.mean((curve.mean + curve.grid) ** 2)) < 0.3
    print(json.dumps([first, best]))


def growth():
    rows = []
    for name in ESTIMATORS:
        for n in SIZES:
            printed, memory = harness.in_new_process(f"import drift; drift.measure({name!r}, {n})")
            first, best = json.loads(printed)
            times = map(harness.duration, (first, best, best / n))
            rows.append([name, f"{n:,}", *times, f"{memory:.2f} GB"])
    harness.print_table(
        "Nonparametric drift as the series grows",
        ["Estimator", "Observations", "First call", "Later calls", "Each", "Peak memory"],
        rows,
    )


def main():
    against_dense()
    growth()


if __name__ == "__main__":
    main()
