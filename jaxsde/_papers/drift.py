"""Built-in studies of the nonparametric drift estimators."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import jaxsde as js

from .design import Design, Run, Table

TIMES = np.arange(5505) / 250


class Target(NamedTuple):
    """Where a known drift is scored, and its oracle bandwidths."""

    grid: Array
    drift: Array
    density: Array
    bandwidth: Array
    window: Array


class Process(NamedTuple):
    """One of the designs of Lee, Greenwood, Heckman and Wefelmeyer."""

    drift: Callable[[Any], Any]
    diffusion: Callable[[Any], Any]
    noise: float
    support: tuple[float, float]

    def density(self) -> tuple[np.ndarray, np.ndarray]:
        """Points across the support, and the stationary density `∝ exp(∫ 2b/σ²)/σ²` at them."""
        from scipy.integrate import cumulative_trapezoid

        x = np.linspace(*self.support, 4001)
        with jax.ensure_compile_time_eval():
            variance = np.asarray(self.diffusion(x)) ** 2
        shape = np.exp(cumulative_trapezoid(2 * self.drift(x) / variance, x, initial=0)) / variance
        return x, shape / np.trapezoid(shape, x)

    def quantile(self, probability: Array) -> Array:
        x, density = self.density()
        return jnp.interp(probability, (jnp.cumsum(density) - density / 2) / density.sum(), x)

    def target(self) -> Target:
        grid = jnp.linspace(self.quantile(jnp.array(0.2)), self.quantile(jnp.array(0.8)), 100)
        density = jnp.interp(grid, *self.density())
        local, overall = (
            js.oracle_bandwidth(*self[:2], points, duration=TIMES[-1], support=self.support)
            for points in (grid, None)
        )
        return Target(grid, self.drift(grid), density, local, overall)

    def path(self, key: Array) -> js.Path:
        start_key, path_key, noise_key = jax.random.split(key, 3)
        model = js.SDE(lambda t, y, p: self.drift(y), lambda t, y, p: self.diffusion(y))
        start = self.quantile(jax.random.uniform(start_key))
        path = js.simulate(model, {}, TIMES, start, key=path_key, substeps=4)
        return js.add_noise(path, self.noise, key=noise_key)


PROCESSES = {
    "CIR": Process(
        lambda y: 0.858 * (0.086 - y), lambda y: 0.157 * jnp.sqrt(abs(y)), 0.002, (0.002, 0.3)
    ),
    "cubic": Process(
        lambda y: -(y - 1) * (y + 1) ** 2, lambda y: jnp.full_like(y, 2), 0.0661, (-3.6, 3.0)
    ),
}

Estimator = Callable[[js.Path, Target], js.Curve]


def _oracle(method: str, block: int) -> Estimator:
    def estimate(path: js.Path, target: Target) -> js.Curve:
        window = target.window if method == "bandi-phillips" else None
        return js.kernel_drift(
            path, target.grid, method=method, block=block, bandwidth=target.bandwidth, window=window
        )

    return estimate


def _paper_cv(method: str, lag: bool = True) -> Estimator:
    return lambda path, target: js.kernel_drift(
        path, target.grid, method=method, block=5, bandwidth="cv-paper", gap=150, lag=lag
    )


# Each with its published mean error on the two processes.
ESTIMATORS: dict[str, tuple[Estimator, tuple[float | None, float | None]]] = {
    "NW, oracle": (_oracle("nadaraya-watson", 1), (1.475, 94.8)),
    "BP, oracle": (_oracle("bandi-phillips", 1), (0.628, 50.9)),
    "NW subsampled, oracle": (_oracle("nadaraya-watson", 5), (0.479, 48.9)),
    "BP subsampled, oracle": (_oracle("bandi-phillips", 5), (0.194, 27.2)),
    "pre-averaged, oracle": (_oracle("preaveraged", 5), (0.197, 24.2)),
    "NW subsampled, CV": (_paper_cv("nadaraya-watson"), (0.187, 27.84)),
    "BP subsampled, CV": (_paper_cv("bandi-phillips"), (0.283, 22.67)),
    "pre-averaged, CV": (_paper_cv("preaveraged"), (0.118, 15.83)),
    "the same, unlagged": (_paper_cv("preaveraged", lag=False), (None, None)),
    "kernel_drift": (lambda path, target: js.kernel_drift(path, target.grid), (None, None)),
    "drift_posterior": (
        lambda path, target: js.drift_posterior(path).curve(target.grid),
        (None, None),
    ),
}


def kernel_study(run: Run, names: Sequence[str] = tuple(ESTIMATORS)) -> Table:
    targets = _stacked([jax.jit(process.target)() for process in PROCESSES.values()])

    def score(case: tuple[js.Path, Target]) -> dict[str, Array]:
        path, target = case
        scores = {}
        for name in names:
            curve = ESTIMATORS[name][0](path, target)
            scores[f"{name}/error"] = target.density @ (curve.mean - target.drift) ** 2
            scores[f"{name}/coverage"] = _covers(curve, target.drift).mean()
        return scores

    def trial(key: Array) -> dict[str, Array]:
        # Mapping over the processes compiles each estimator once.
        pairs = zip(PROCESSES.values(), jax.random.split(key), strict=True)
        scores = jax.lax.map(score, (_stacked([p.path(k) for p, k in pairs]), targets))
        return {f"{p}/{name}": x[i] for i, p in enumerate(PROCESSES) for name, x in scores.items()}

    table = run.study(trial).table().xs("value", level="parameter")
    rows = []
    for index, process in enumerate(PROCESSES):
        for name in names:
            error, coverage = (table.loc[f"{process}/{name}/{x}"] for x in ("error", "coverage"))
            published = ESTIMATORS[name][1][index]
            ours = f"{error['mean']:.4g}", f"{error['mean_mcse']:.2g}", f"{coverage['mean']:.3f}"
            rows.append([f"{process}: {name}", published, *ours, int(error["failures"])])
    return Table(
        "Drift from noisy data (Lee, Greenwood, Heckman and Wefelmeyer, Table 1)",
        [("Paths", f"{run.paths:,}"), ("Observations", "5,505 at steps of 1/250")],
        ("estimator", "published", "error", "s.e.", "coverage", "failed"),
        rows,
        [
            "The error is the sum of f(x) (estimate - drift)^2 over 100 points between the 20th "
            "and 80th percentiles of the stationary density f. Coverage is that of the 95% "
            "pointwise band on those points. A path fails if a point has no data near it.",
            "NW is Nadaraya-Watson and BP is Bandi-Phillips. CV is the paper's cross-validation. "
            "kernel_drift and drift_posterior use their defaults.",
            "The published figures are not all reproduced: the oracle errors here are lower, and "
            "the pre-averaged CV errors are matched only without the lag.",
        ],
    )


def bayes_study(run: Run, levels: Sequence[int] = (3, 5, 7)) -> Table:
    times, grid, scale = np.arange(10_001) / 500, np.arange(256) / 256, 2.0
    bands = ("pointwise", "simultaneous", "envelope")

    def coverage(basis: js.FaberSchauder, key: Array) -> dict[str, Array]:
        prior_key, path_key, band_key = jax.random.split(key, 3)
        theta = scale * basis.prior_sd * jax.random.normal(prior_key, basis.prior_sd.shape)
        knots = basis(np.linspace(0, 1, len(theta) + 1)) @ theta
        model = js.SDE(lambda t, y, p: _broken_line(knots, y), lambda t, y, p: 1.0)
        path = js.simulate(model, {}, times, 0.0, key=path_key)
        posterior = js.drift_posterior(path, basis, diffusion=1.0, scale=scale)
        truth = basis(grid) @ theta
        inside = {b: _covers(posterior.curve(grid, band=b, key=band_key), truth) for b in bands}
        return {b: x.mean() if b == "pointwise" else x.min() for b, x in inside.items()}

    def trial(key: Array) -> dict[str, Array]:
        results = {j: coverage(js.FaberSchauder(j), jax.random.fold_in(key, j)) for j in levels}
        return {f"level {j}, {band}": results[j][band] for j in levels for band in bands}

    table = run.study(trial).table().xs("value", level="parameter")
    names = [f"level {j}, {band}" for j in levels for band in bands]
    return Table(
        "Coverage of 95% credible bands, with drifts drawn from the prior",
        [("Paths", f"{run.paths:,}"), ("Observations", "10,001 at steps of 1/500")],
        ("band", "coverage", "s.e."),
        [[name, *(f"{x:.3f}" for x in table.loc[name, ["mean", "mean_mcse"]])] for name in names],
        [
            "The basis is periodic Faber-Schauder, the scale is 2 and the diffusion is 1. "
            "Simultaneous and envelope bands must hold the drift at all 256 points of the grid."
        ],
    )


def _broken_line(knots: Array, y: Array) -> Array:
    """The drift between its even knots, which is cheaper than summing the basis at every step."""
    cell, across = jnp.divmod(y * (len(knots) - 1), 1)
    left = cell.astype(int) % (len(knots) - 1)
    return knots[left] * (1 - across) + knots[left + 1] * across


def _covers(curve: js.Curve, truth: Array) -> Array:
    return ((curve.lower <= truth) & (truth <= curve.upper)).astype(float)


def _stacked(trees: list) -> Target:
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)


DESIGNS = {
    "kernel-drift": Design("kernel and Bayesian drift estimates from noisy data", kernel_study),
    "bayes-drift": Design("coverage of credible bands for the drift", bayes_study),
}
