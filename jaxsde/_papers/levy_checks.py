"""The law of Masuda, Mercuri and Uehara beside their Tables 1 to 3, and their Markov model."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

import jaxsde as js

from .design import Design, Run, Table
from .student_levy import Case, harmonic

_TABLE_1 = {"COS": (0.021, 0.032), "FFT": (0.021, 0.032), "Laguerre": (0.064, 0.085)}
# By steps in a period and then by inversion: μ1, μ2, σ and ν, each estimated on one path.
_TABLES_2_AND_3 = {
    100: {
        "Laguerre 180": (4.968, -1.065, 2.770, 3.462),
        "COS 180": (4.939, -1.192, 3.993, 2.827),
        "FFT 180": (4.934, -1.179, 4.055, 5.749),
    },
    200: {
        "Laguerre 180": (5.019, -1.044, 2.794, 3.281),
        "COS 180": (5.065, -1.195, 6.654, 2.223),
        "FFT 180": (5.069, -1.178, 6.674, 8.310),
    },
    365: {
        "Laguerre 180": (4.976, -0.914, 2.657, 3.067),
        "COS 180": (4.875, -0.555, 10.010, 2.227),
        "FFT 180": (4.876, -0.528, 10.010, 15.175),
        "COS 1000": (4.968, -0.887, 3.300, 2.713),
        "COS 5000": (4.975, -0.909, 2.964, 2.765),
        "COS 10000": (4.975, -0.909, 2.964, 2.765),
        "FFT 1000": (4.968, -0.886, 3.363, 3.279),
        "FFT 5000": (4.975, -0.908, 2.963, 2.760),
        "FFT 10000": (4.975, -0.908, 2.964, 2.702),
    },
}


def law_errors() -> tuple[float, float]:
    """The root mean square and the largest error of the t distribution function, as in Table 1."""
    from scipy.special import stdtr

    x = np.linspace(-10, 10, 100_001)
    errors = np.asarray(js.StudentLevy(3.0, 1.0).cdf(x / 3**0.5)) - stdtr(3, x)
    return float(np.sqrt(np.mean(errors**2))), float(np.abs(errors).max())


def law(run: Run, steps: Sequence[int] = tuple(_TABLES_2_AND_3)) -> Table:
    rows = []
    for per_period in steps:
        case = Case(harmonic, (5, -1), 3, 3, per_period=per_period)
        table = case.study(run, ["two-step"]).table()
        mean, sd = table["mean"].to_numpy(), table["sd"].to_numpy()
        ours = (f"{centre:.3f} ± {spread:.3f}" for centre, spread in zip(mean, sd, strict=True))
        rows.append([f"h = 1/{per_period}: here", *ours])
        for method, values in _TABLES_2_AND_3[per_period].items():
            marks = np.where(np.abs(values - mean) > 4 * sd, "*", " ")
            rows.append([f"  {method}", *map("{:.3f}{}".format, values, marks)])
    errors = {"here": law_errors(), **_TABLE_1}
    return Table(
        "The Student-Lévy law (Masuda, Mercuri and Uehara, Tables 1 to 3)",
        [
            ("Paths", f"{run.paths:,}"),
            *(
                (f"Error, {k}", f"{rms:.2g}, at most {most:.2g}")
                for k, (rms, most) in errors.items()
            ),
        ],
        ("simulated by", "mu1 = 5", "mu2 = -1", "sigma = 3", "nu = 3"),
        rows,
        [
            "The errors are those of the distribution function at h = 1 and nu = 3, on [-10, 10].",
            "Our rows give the two-step estimator's mean and s.d. Each of the paper's is one path, "
            "simulated by that inversion with that many points. A star marks an estimate more "
            "than four s.d. from our mean.",
        ],
    )


MARKOV = js.SDE(
    lambda t, y, p: p["mu1"] * jnp.tanh(y) + p["mu2"] / (1 + y**2),
    lambda t, y, p: p["sigma"],
    {"mu1": (-10, 10), "mu2": (-10, 10), "sigma": (0.01, 10)},
)
_MARKOV_TRUTH = {"mu1": -2.0, "mu2": 1.0, "sigma": 1.0}
_SPAN, _FIRST = 100, 20


def _markov_trial(key: PRNGKeyArray, per_period: int, method: str) -> js.Fit:
    t = np.arange(_SPAN * per_period + 1) / per_period
    path = js.simulate(
        MARKOV, _MARKOV_TRUTH, t, 0.0, key=key, noise=js.StudentNoise(3.0), substeps=5
    )
    start: dict[str, Any] = {"mu1": 0.0, "mu2": 0.0, "sigma": 2.0}
    return js.fit_student_levy(path, model=MARKOV, first=_FIRST, method=method, init=start)


def markov(
    run: Run, steps: Sequence[int] = (50, 200), methods: Sequence[str] = ("two-step", "exact")
) -> Table:
    grid = {"per_period": steps, "method": methods}
    result = run.study(_markov_trial, _MARKOV_TRUTH | {"nu": 3.0}, name="markov", grid=grid)
    run.draw("studentised-markov", result, kind="qq")
    rows = [
        [
            f"h = 1/{per_period}: {method}, {name}",
            row["truth"],
            *(f"{row[figure]:.4f}" for figure in ("mean", "sd", "stderr")),
            f"{row['coverage']:.3f}",
            int(row["failures"]),
        ]
        for (per_period, method, name), row in result.table().iterrows()
    ]
    return Table(
        "A Markov model with Student-Lévy noise (Masuda, Mercuri and Uehara, section 3.3)",
        [
            ("Paths", f"{run.paths:,}"),
            ("Model", "dY = (mu1 tanh Y + mu2/(1 + Y^2)) dt + sigma dJ"),
            ("Data", f"[0, {_SPAN}], in 5 substeps a step; first step on [0, {_FIRST}]"),
        ],
        ("estimate", "truth", "mean", "s.d.", "s.e.", "coverage", "failed"),
        rows,
        ["The paper proves that the two-step estimator is normal here, and does not simulate it."],
    )


DESIGNS = {
    "student-levy-law": Design("the exact law beside three ways of inverting it", law),
    "student-levy-markov": Design("a Markov model with Student-Lévy noise", markov),
}
