"""The coverage of 95% intervals at long steps, on 1,000 paths of each design."""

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

import jaxsde as js

RNG = np.random.default_rng(0)
TIMES = {
    "OU, κh = 0.04": np.arange(N + 1) * 4 * H,
    "OU, Poisson times": np.r_[0, RNG.exponential(0.03, N).cumsum()],
    "OU, one step in 200 long": np.r_[0, np.where(np.arange(N) % 200 == 199, 1.5, 0.002).cumsum()],
}


def double_well(steps=2000, substeps=100, h=0.1):
    y, small = [RNG.choice([-1.0, 1.0], PATHS)], h / substeps
    for _ in range(steps):
        x = y[-1]
        for shock in RNG.normal(0, 0.7 * small**0.5, (substeps, PATHS)):
            x = x + (x - x * x * x) * small + shock
        y.append(x)
    return np.arange(steps + 1) * h, np.stack(y, 1), {"a": 1.0, "b": 1.0, "sigma": 0.7}


def monthly_cir(sigma, steps=1200, kappa=1.0, mean=0.04):
    decay, dof = np.exp(-kappa / 12), 4 * kappa * mean / sigma**2
    unit, y = sigma**2 * (1 - decay) / (4 * kappa), [np.full(PATHS, mean)]
    for _ in range(steps):
        y.append(unit * RNG.noncentral_chisquare(dof, y[-1] * decay / unit))
    return np.arange(steps + 1) / 12, np.stack(y, 1), {"kappa": kappa, "mean": mean, "sigma": sigma}


def designs():
    for name, t in TIMES.items():
        ys = ou_paths(t, RNG)
        yield name, js.models.ou(), t, ys, OU
        spiked = ys + outliers(ys.shape, 0.01, 28 * MOVE, RNG)
        for lam in 0.3, 0.5, "auto":
            label = f"{name}, 1% spikes, Holder({lam!r})"
            yield label, js.models.ou(), t, spiked, OU, js.Holder(lam)
    t = np.arange(2001) * 0.25
    yield "Two-state OU, κh = 0.5", js.models.ou(2), t, exact_paths(*PAIR_LAW, t, RNG, PATHS), PAIR
    yield (
        "Oscillator, ωh = 0.5",
        js.models.oscillator(),
        t,
        exact_paths(*SPRING_LAW, t, RNG, PATHS),
        SPRING,
    )
    yield "Double well, h = 0.1", js.models.double_well(), *double_well()
    yield "Monthly CIR, 2κ·mean/σ² = 2", js.models.cir(), *monthly_cir(0.2)
    yield "Monthly CIR, 2κ·mean/σ² = 0.9", js.models.cir(), *monthly_cir(0.3)


if __name__ == "__main__":
    rows = [
        (name, *coverage(model.with_scheme("moments"), *rest))
        for name, model, *rest in designs()
        if any(word in name for word in sys.argv[1:] or [""])
    ]
    harness.print_table("The moment scheme", ("Design", "Converged", "Coverage"), rows)
