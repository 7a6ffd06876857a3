"""The simulation of Kamatani, Nogita and Uchida: a volatility with many false maxima."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

import jaxsde as js

from .design import Design, Run, Table
from .published import AGREEMENT, beside


def _volatility(t: Array, y: Array, p: dict[str, Array]) -> Array:
    return p["theta1"] + p["theta2"] * (1 + jnp.sin(p["theta3"] * y))


_BOX = {"theta1": (0.01, 20.0), "theta2": (0.0, 20.0), "theta3": (0.0, 20.0)}
# The model that is fitted: the paper's objective leaves out the drift that made the data.
SINE = js.SDE(None, _volatility, _BOX)
SINE_TRUTH = {"theta1": 1.0, "theta2": 4.0, "theta3": 8.0}
_REVERTING = js.SDE(lambda t, y, p: 1 - y, _volatility, _BOX)
_MOST_CHAIN_PATHS = 50

# Means and standard deviations from the paper's tables 1 to 3.
_FROM_TRUTH = (1.008, 4.078, 7.998), (0.010, 0.102, 0.007)
_BEST_HYBRID = (1.008, 4.058, 7.999), (0.012, 0.157, 0.024)
_PUBLISHED = {
    "Fit from the truth": _FROM_TRUTH,
    "Fit from a random start": ((1.622, 1.487, 9.659), (0.638, 1.622, 6.412)),
    "Default hybrid": _BEST_HYBRID,
    "Bayes, q = 0.2": ((1.064, 4.488, 7.998), (0.021, 0.250, 0.026)),
    "Hybrid, q = 0.2": _BEST_HYBRID,
    "Bayes, q = 0.5": ((1.075, 3.445, 6.644), (0.290, 1.242, 2.698)),
    "Hybrid, q = 0.5": ((1.077, 3.673, 6.637), (0.305, 2.034, 2.710)),
}


def sine_path(key: PRNGKeyArray, substeps: int = 10) -> js.Path:
    """`dX = (1 − X) dt + (1 + 4 (1 + sin 8X)) dW` from 1, in 10,000 steps over unit time."""
    t = np.linspace(0, 1, 10_001)
    return js.simulate(_REVERTING, SINE_TRUTH, t, 1.0, key=key, substeps=substeps)


def quick_trial(key: PRNGKeyArray) -> dict[str, js.Fit]:
    path_key, start_key, hybrid_key = jax.random.split(key, 3)
    path, (low, high) = sine_path(path_key), np.array(list(_BOX.values())).T
    start = jax.random.uniform(start_key, (3,), float, low, high)
    return {
        "Fit from the truth": js.fit(SINE, path, init=SINE_TRUTH),
        "Fit from a random start": js.fit(SINE, path, init=dict(zip(_BOX, start, strict=True))),
        "Default hybrid": js.hybrid(SINE, path, key=hybrid_key),
    }


def chain_trial(q: float, key: PRNGKeyArray) -> dict[str, js.Fit]:
    """The published algorithm, stopped on the way so that one chain gives both rows."""
    path_key, _, chain_key = jax.random.split(key, 3)
    path = sine_path(path_key)
    bayes = js.hybrid(SINE, path, key=chain_key, q=q, method="paper", steps=0)
    finished = js.multistep(SINE, path, bayes.params, math.floor(-math.log2(q)))
    return {f"Bayes, q = {q}": bayes, f"Hybrid, q = {q}": finished}


def _rows(result: js.Study) -> list[list[object]]:
    # The paper leaves out no path, so neither do these rows.
    table, rows = result.table(keep_failed=True), []
    for label in table.index.unique("estimator"):
        for name, mean, sd in zip(_BOX, *_PUBLISHED[label], strict=True):
            row = table.loc[label, name]
            figures = beside(row, "mean", mean, 3), beside(row, "sd", sd, 3)
            rows.append([f"{label}: {name}", *figures, int(row["paths"]), int(row["failures"])])
    return rows


def _run(run: Run) -> Table:
    rows = _rows(run.study(quick_trial, SINE_TRUTH))
    for q in 0.2, 0.5:
        trial = functools.partial(chain_trial, q)
        rows += _rows(run.study(trial, SINE_TRUTH, paths=min(run.paths, _MOST_CHAIN_PATHS)))
    return Table(
        "Hybrid multi-step estimation (Kamatani, Nogita and Uchida, tables 1 to 3)",
        [
            ("Model", "dX = (1 - X) dt + (theta1 + theta2 (1 + sin(theta3 X))) dW"),
            ("Truth", "1, 4, 8"),
            ("Data", "10,000 steps over unit time, each simulated in 10 substeps"),
        ],
        ["Estimator", "Mean", "S.d.", "Paths", "Unfinished"],
        rows,
        [
            AGREEMENT,
            "Rows with a q use the published algorithm, a chain of 50,000 steps, on at most "
            f"{_MOST_CHAIN_PATHS} paths. The default hybrid stands beside the paper's best row, "
            "q = 0.2. The local fits are by Newton's method, and the paper's by L-BFGS-B.",
            "No path is left out. Unfinished counts the estimates whose status says that they "
            "are short of a maximum, as a Bayes start is expected to be.",
        ],
    )


DESIGNS = {"hybrid": Design("Hybrid multi-step estimation of a multimodal volatility", _run)}
