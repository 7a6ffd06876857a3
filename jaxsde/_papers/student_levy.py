"""Built-in studies of Student-Lévy regression, on the designs of Masuda, Mercuri and Uehara."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

import jaxsde as js

from .design import Design, Run, Table

Regressors = Callable[[np.ndarray, PRNGKeyArray], Sequence[Float[ArrayLike, " n+1"]]]

_ORNSTEIN_UHLENBECK = js.SDE(lambda t, y, p: -y, lambda t, y, p: 2.0)
_FITZHUGH_NAGUMO = js.SDE(
    lambda t, v, p: jnp.stack([3 * (v[0] - v[0] ** 3 - v[1]), 1.5 * v[0] - v[1] + 0.5]),
    lambda t, v, p: jnp.array([[0.0], [2.0]]),
)


def harmonic(t: np.ndarray, key: PRNGKeyArray) -> list[np.ndarray]:
    return [np.cos(5 * t), np.sin(t)]


def integrated_ou(t: np.ndarray, key: PRNGKeyArray) -> list[Array]:
    rate = js.simulate(_ORNSTEIN_UHLENBECK, None, t, 0.0, key=key, noise=js.NIGNoise(1.0))
    return [_summed(rate.y[:-1] * rate.dt)]


def integrated_neuron(t: np.ndarray, key: PRNGKeyArray) -> list[Array]:
    rate = js.simulate(_FITZHUGH_NAGUMO, None, t, np.zeros(2), key=key)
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

    def path(self, key: PRNGKeyArray) -> js.Path:
        regressor_key, noise_key = jax.random.split(key)
        t = np.arange(self.span * self.per_period + 1) / self.per_period
        x = self.regressors(t, regressor_key)
        noise = _summed(js.StudentNoise(self.nu).increments(noise_key, np.diff(t)))
        y = sum(mu * column for mu, column in zip(self.mu, x, strict=True)) + self.sigma * noise
        return js.Path(t, y, dict(zip(self.truth, x, strict=False)))

    def study(self, run: Run, methods: Sequence[str]) -> js.Study:
        def trial(key: PRNGKeyArray) -> dict[str, Any]:
            path = self.path(key)
            return {m: js.fit_student_levy(path, first=self.first, method=m) for m in methods}

        return run.study(trial, self.truth)

    def cauchy_limit(self) -> float:
        """Where the first step's σ tends: `σ s/h`, with `E s²/(s² + J_h²) = ½`."""
        from scipy.optimize import brentq

        h, quantiles = 1 / self.per_period, (np.arange(10_000) + 0.5) / 10_000
        slopes = np.asarray(js.StudentLevy(self.nu, h).icdf(quantiles), float) / h
        return self.sigma * brentq(lambda s: np.mean(s**2 / (s**2 + slopes**2)) - 0.5, 1e-3, 1e3)

    def describe(self) -> str:
        return (
            f"{self.span * self.per_period:,} steps of 1/{self.per_period}; first step on "
            f"[0, {self.first:g}], where sigma tends to {self.cauchy_limit():.4f}"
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


def levy_study(run: Run, cases: dict[str, Case], methods: Sequence[str]) -> Table:
    rows = []
    for name, case in cases.items():
        result = case.study(run, methods)
        run.draw("-".join(["studentised", *re.findall(r"\w+", name)]), result, kind="qq")
        table, paths = result.table(), result.to_frame().reset_index()
        paths = paths[~paths["status"].isin([code.label for code in js.Status if code.failed])]
        for method in methods:
            for parameter, truth in case.truth.items():
                own = paths[(paths["estimator"] == method) & (paths["parameter"] == parameter)]
                z = ((own["estimate"] - truth) / own["stderr"]).to_numpy()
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
    return Table(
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
