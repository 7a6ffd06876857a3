"""The coverage of 95% intervals where the state is hidden, on 1,000 paths of each design."""

import sys

import harness
import numpy as np
from exact_paths import (
    MOVE,
    OU,
    PAIR,
    PAIR_LAW,
    PATHS,
    SPRING,
    SPRING_LAW,
    H,
    N,
    coverage,
    exact_paths,
    ou_paths,
    outliers,
)
from scipy.linalg import expm

import jaxsde as js

T, ROBUST = np.arange(N + 1) * H, js.Holder(0.3)


def with_error(ys, size, rng):
    return ys + size * rng.normal(size=ys.shape)


def spoiled(ys, slope, h, move, rng):
    """With an error of half a step's move, 1% spikes, and jumps in 1% of the steps."""
    jumps, carry = outliers(ys.shape, 0.01, 28 * move, rng), expm(np.atleast_2d(slope) * h)
    for row in range(1, ys.shape[1]):
        jumps[:, row] += (jumps[:, row - 1].reshape(PATHS, -1) @ carry.T).reshape(ys[:, 0].shape)
    return with_error(ys + jumps, move / 2, rng) + outliers(ys.shape, 0.01, 28 * move, rng)


def error(rng):
    ys, truth = with_error(ou_paths(T, rng), MOVE / 4, rng), OU | {"error": MOVE / 4}
    return "OU, error a quarter of a step's move", js.models.ou().with_error(), T, ys, truth


def averaged(rng):
    ys = ou_paths(np.arange(10 * N + 10) * H / 10, rng).reshape(PATHS, -1, 10).mean(2)
    model = js.models.ou().with_observation(js.Observation(None, average=1.0))
    return "OU, each value the mean of 10 in its step", model, T, ys, OU


def position(rng):
    t = np.arange(1001) * 0.2
    ys = with_error(exact_paths(*SPRING_LAW, t, rng, PATHS)[..., 0], 0.05, rng)
    seen = js.Observation(lambda t, y, p: y[0], lambda t, y, p: p["error"])
    model = js.models.oscillator().with_observation(seen, states=2, bounds={"error": (0, np.inf)})
    return "Oscillator, position alone, with error", model, t, ys, SPRING | {"error": 0.05}


def dirty(rng):
    ys, truth = spoiled(ou_paths(T, rng), -OU["kappa"], H, MOVE, rng), OU | {"error": MOVE / 2}
    return "OU, error, spikes and jumps", js.models.ou().with_error(), T, ys, truth, ROBUST


def dirty_pair(rng):
    t, move = np.arange(1001) * 0.04, 0.4 * 0.04**0.5
    ys = spoiled(exact_paths(*PAIR_LAW, t, rng, PATHS), PAIR_LAW[0], 0.04, move, rng)
    model, truth = js.models.ou(2).with_error(), PAIR | {"error": move / 2}
    return "Two-state OU, error, spikes and jumps", model, t, ys, truth, ROBUST


if __name__ == "__main__":
    rows = []
    for design in error, averaged, position, dirty, dirty_pair:
        if design.__name__ in (sys.argv[1:] or [design.__name__]):
            name, *rest = design(np.random.default_rng(0))
            rows.append((name, *coverage(*rest)))
    harness.print_table("Hidden states", ("Design", "Converged", "Coverage"), rows)
