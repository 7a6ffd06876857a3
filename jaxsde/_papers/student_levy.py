"""Built-in studies of Student-Lévy regression, on the designs of Masuda, Mercuri and Uehara."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from .._estimation.student_levy import fit_student_levy
from .._levy.bias import cauchy_scale_ratio
from .._model.path import Path
from .._model.sde import SDE
from .._model.status import Status
from .._reports.summary import Summary
from .._simulation.noises import NIGNoise
from .._simulation.simulate import simulate
from .._simulation.student_noise import StudentNoise
from .._studies.result import Study
from .design import Design, Run

Regressors = Callable[[np.ndarray, PRNGKeyArray], Sequence[Float[ArrayLike, " n+1"]]]

_ORNSTEIN_UHLENBECK = SDE(lambda t, y, p: -y, lambda t, y, p: 2.0)
_FITZHUGH_NAGUMO = SDE(
    lambda t, v, p: jnp.stack([3 * (v[0] - v[0] ** 3 - v[1]), 1.5 * v[0] - v[1] + 0.5]),
    lambda t, v, p: jnp.array([[0.0], [2.0]]),
)


def harmonic(t: np.ndarray, key: PRNGKeyArray) -> list[np.ndarray]:
    return [np.cos(5 * t), np.sin(t)]


def integrated_ou(t: np.ndarray, key: PRNGKeyArray) -> list[Array]:
    rate = simulate(_ORNSTEIN_UHLENBECK, None, t, 0.0, key=key, noise=NIGNoise(1.0))
    return [_summed(rate.y[:-1] * rate.dt)]


def integrated_neuron(t: np.ndarray, key: PRNGKeyArray) -> list[Array]:
    rate = simulate(_FITZHUGH_NAGUMO, None, t, np.zeros(2), key=key)
    return [_summed(column * rate.dt) for column in rate.y[:-1].T]


def _summed(increments: Float[Array, " n"]) -> Float[Array, " n+1"]:
    return jnp.pad(jnp.cumsum(increments), (1, 0))


class Case(NamedTuple):
    """`Y = μ·X + σ J` on `[0, span]`, with `per_period` steps to each unit of time."""

    regressors: Regressors
    mu: tuple[float, ...]
    sigma: float
    nu: float
    span: int = 50
    per_period: int = 50
    first: float = 15

    @property
    def truth(self) -> dict[str, float]:
        slopes = {f"mu{k}": mu for k, mu in enumerate(self.mu, 1)}
        return slopes | {"sigma": self.sigma, "nu": self.nu}

    def path(self, key: PRNGKeyArray) -> Path:
        regressor_key, noise_key = jax.random.split(key)
        t = np.arange(self.span * self.per_period + 1) / self.per_period
        x = self.regressors(t, regressor_key)
        noise = _summed(StudentNoise(self.nu).increments(noise_key, np.diff(t)))
        y = sum(mu * column for mu, column in zip(self.mu, x, strict=True)) + self.sigma * noise
        return Path(t, y, dict(zip(self.truth, x, strict=False)))

    def study(self, run: Run, methods: Sequence[str]) -> Study:
        def trial(key: PRNGKeyArray) -> dict[str, Any]:
            path = self.path(key)
            return {m: fit_student_levy(path, first=self.first, method=m) for m in methods}

        return run.study(trial, self.truth)

    def describe(self) -> str:
        ratio = cauchy_scale_ratio(self.nu, 1 / self.per_period)
        return (
            f"{self.span * self.per_period:,} steps of 1/{self.per_period}; first step on "
            f"[0, {self.first:g}], where sigma tends to {self.sigma * ratio:.4f}"
        )


EXAMPLES = {
    "harmonic": Case(harmonic, (5, -1), 3, 3),
    "OU-NIG": Case(integrated_ou, (-3,), 3, 2.5),
    "neuron": Case(integrated_neuron, (8, -4), 8, 3),
}
LARGE = {
    "harmonic, nu 1": Case(harmonic, (5, -1), 3, 1, 400, 200, 20),
    "harmonic, nu 2": Case(harmonic, (5, -1), 3, 2, 400, 300, 20),
    "neuron": Case(integrated_neuron, (8, -4), 8, 3, 1000, 200, 300),
}


def levy_study(run: Run, cases: dict[str, Case], methods: Sequence[str]) -> Summary:
    rows = []
    for name, case in cases.items():
        result = case.study(run, methods)
        table, outcomes = result.table(), {each.label: each for each in result.outcomes}
        for method in methods:
            each = outcomes[method]
            usable = [not Status(code).failed for code in each.status]
            errors = np.asarray(each.estimate) - np.array(list(case.truth.values()))
            scores = (errors / np.asarray(each.stderr))[usable]
            for parameter, z in zip(case.truth, scores.T, strict=True):
                row = table.loc[method, parameter]
                rows.append(
                    [
                        f"{name}: {method}, {parameter}",
                        row["truth"],
                        *(f"{row[figure]:.4f}" for figure in ("mean", "sd", "stderr")),
                        f"{row['coverage']:.3f}",
                        f"{z.mean():.2f}",
                        f"{z.std():.2f}",
                        int(row["failures"]),
                    ]
                )
    return Summary(
        "Student-Lévy regression (Masuda, Mercuri and Uehara, sections 4.3 and 4.5)",
        [("Paths", f"{run.paths:,}"), *((name, case.describe()) for name, case in cases.items())],
        ("estimate", "truth", "mean", "s.d.", "s.e.", "coverage", "z mean", "z s.d.", "failed"),
        rows,
        [
            "Coverage is that of the 95% interval, and z is the error over its standard error. "
            "The paper gives no table; it reports z close to standard normal in its two large "
            "studies of the harmonic regressors.",
            "The two-step sigma tends to the limit stated above, which is below the truth when "
            "nu > 1. The exact method has no such bias.",
        ],
    )


DESIGNS = {
    "student-levy": Design(
        "two-step and exact Student-Lévy regression, on three kinds of regressor",
        lambda run: levy_study(run, EXAMPLES, ("two-step", "exact")),
    ),
    "student-levy-large": Design(
        "two-step Student-Lévy regression on paths of 80,000 to 200,000 steps",
        lambda run: levy_study(run, LARGE, ("two-step",)),
    ),
}
