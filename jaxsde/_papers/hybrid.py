"""The simulation of Kamatani, Nogita and Uchida: a volatility with many false maxima."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

import jaxsde as js

from .design import Design, Run, Table
from .published import AGREEMENT, beside, tally


def _volatility(t: Array, y: Array, p: dict[str, Array]) -> Array:
    return p["theta1"] + p["theta2"] * (1 + jnp.sin(p["theta3"] * y))


_BOX = {"theta1": (0.01, 20.0), "theta2": (0.0, 20.0), "theta3": (0.0, 20.0)}
# The model that is fitted: the paper's objective leaves out the drift that made the data.
SINE = js.SDE(None, _volatility, _BOX)
SINE_TRUTH = {"theta1": 1.0, "theta2": 4.0, "theta3": 8.0}
_REVERTING = js.SDE(lambda t, y, p: 1 - y, _volatility, _BOX)

# Three means and then three standard deviations, from the paper's tables 1 to 3.
_TABLE_3 = {  # by q: the Bayes start, and the hybrid estimate
    0.5: ((1.075, 3.445, 6.644, 0.290, 1.242, 2.698), (1.077, 3.673, 6.637, 0.305, 2.034, 2.710)),
    0.45: ((1.074, 3.552, 6.876, 0.278, 1.163, 2.429), (1.069, 3.774, 6.877, 0.286, 1.841, 2.438)),
    0.4: ((1.073, 3.599, 7.005, 0.248, 1.113, 2.298), (1.060, 3.902, 7.001, 0.275, 2.042, 2.324)),
    0.35: ((1.050, 3.747, 7.270, 0.187, 0.954, 1.977), (1.041, 3.933, 7.260, 0.200, 1.710, 2.005)),
    0.3: ((1.029, 3.993, 7.712, 0.095, 0.562, 1.149), (1.012, 4.194, 7.713, 0.122, 1.575, 1.163)),
    0.25: ((1.033, 4.208, 7.951, 0.033, 0.268, 0.309), (1.009, 4.135, 7.956, 0.058, 0.774, 0.321)),
    0.2: ((1.064, 4.488, 7.998, 0.021, 0.250, 0.026), (1.008, 4.058, 7.999, 0.012, 0.157, 0.024)),
    0.15: ((1.196, 5.072, 8.085, 0.039, 0.497, 0.186), (1.014, 4.166, 8.060, 0.159, 1.845, 0.237)),
    0.1: ((1.933, 4.587, 8.978, 0.146, 0.729, 0.476), (2.109, 7.799, 9.111, 0.920, 4.439, 0.721)),
    0.05: ((4.748, 5.968, 9.830, 0.253, 0.323, 0.390), (11.680, 8.632, 9.746, 4.544, 3.355, 0.599)),
}
_CHAIN, _FEW_CHAINS = 50_000, 50
_LONG_CHAIN = "Bayes, 500,000 steps"
_PUBLISHED = {
    "Fit from the truth": (1.008, 4.078, 7.998, 0.010, 0.102, 0.007),
    "Fit from a random start": (1.622, 1.487, 9.659, 0.638, 1.622, 6.412),
    "Default hybrid": _TABLE_3[0.2][1],
    _LONG_CHAIN: (1.020, 3.812, 7.383, 0.165, 0.812, 1.868),
    **{f"Bayes, q = {q}": bayes for q, (bayes, _) in _TABLE_3.items()},
    **{f"{k}, q = {q}": row[1] for q, row in _TABLE_3.items() for k in ("Hybrid", "Refusing")},
}
_NO_PATH_LEFT_OUT = (
    "No path is left out. Unfinished counts the estimates whose status says that they are short "
    "of a maximum, as a Bayes start is expected to be."
)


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


def chain_trial(
    model: js.SDE, q: float, steps: int, key: PRNGKeyArray, *, refuse: bool = False
) -> dict[str, js.Fit]:
    """The published algorithm, stopped on the way so that one chain gives every row."""
    path_key, _, chain_key = jax.random.split(key, 3)
    path, warmup, updates = sine_path(path_key), steps // 10, math.floor(-math.log2(q))
    chain: Any = {"method": "paper", "warmup": warmup, "draws": steps - warmup}
    bayes = js.hybrid(model, path, key=chain_key, q=q, steps=0, **chain)
    found = {
        f"Bayes, q = {q}": bayes,
        f"Hybrid, q = {q}": js.multistep(model, path, bayes.params, updates),
    }
    if refuse:
        found[f"Refusing, q = {q}"] = refusing(model, path, bayes.theta, updates)
    return found


def refusing(model: js.SDE, path: js.Path, theta: Array, updates: int) -> js.Fit:
    """Newton updates, of which one that would leave the box is not taken.

    The paper does not say what becomes of such an update. `multistep` stops it at the edge.
    """
    low, high = np.array(list(_BOX.values())).T

    def update(theta: Array, _: None) -> tuple[Array, None]:
        found = js.multistep(model, path, dict(zip(_BOX, theta, strict=True)), 1)
        return jnp.where(
            ((low < found.theta) & (found.theta < high)).all(), found.theta, theta
        ), None

    theta = jax.lax.scan(update, theta, length=updates)[0]
    return js.multistep(model, path, dict(zip(_BOX, theta, strict=True)), 0)


def _rows(result: js.Study) -> list[list[object]]:
    # The paper leaves out no path, so neither do these rows.
    table, rows = result.table(keep_failed=True), []
    for label in table.index.unique("estimator"):
        for name, mean, sd in zip(_BOX, _PUBLISHED[label][:3], _PUBLISHED[label][3:], strict=True):
            row = table.loc[label, name]
            figures = beside(row, "mean", mean, 3), beside(row, "sd", sd, 3)
            rows.append([f"{label}: {name}", *figures, int(row["paths"]), int(row["failures"])])
    return rows


def _table(which: str, rows: list[list[object]], note: str) -> Table:
    return Table(
        f"Hybrid multi-step estimation (Kamatani, Nogita and Uchida, {which})",
        [
            ("Model", "dX = (1 - X) dt + (theta1 + theta2 (1 + sin(theta3 X))) dW"),
            ("Truth", "1, 4, 8"),
            ("Data", "10,000 steps over unit time, each simulated in 10 substeps"),
            tally(rows),
        ],
        ["Estimator", "Mean", "S.d.", "Paths", "Unfinished"],
        rows,
        [AGREEMENT, note, _NO_PATH_LEFT_OUT],
    )


def overview(run: Run, steps: int = _CHAIN) -> Table:
    rows, few = _rows(run.study(quick_trial, SINE_TRUTH)), min(run.paths, _FEW_CHAINS)
    for q in 0.2, 0.5:
        trial = functools.partial(chain_trial, SINE, q, steps)
        rows += _rows(run.study(trial, SINE_TRUTH, few, chunk=1))
    note = (
        f"Rows with a q use the published algorithm, on at most {_FEW_CHAINS} paths; `jaxsde study "
        "hybrid-rates` runs it on all, at every q. The default hybrid stands beside the paper's "
        "best row, q = 0.2. The local fits are by Newton's method, and the paper's by L-BFGS-B."
    )
    return _table("tables 1 to 3", rows, note)


def rates(
    run: Run, model: js.SDE = SINE, qs: Sequence[float] = tuple(_TABLE_3), steps: int = _CHAIN
) -> Table:
    rows = []
    for q in qs:
        # One path at a time, so that a proposal outside the box costs no pass over the data.
        trial = functools.partial(chain_trial, model, q, steps, refuse=True)
        rows += _rows(run.study(trial, SINE_TRUTH, name=f"hybrid-{q}", chunk=1))
    note = (
        f"Each chain has {steps:,} steps from a draw of the prior; the first tenth is discarded. "
        "Hybrid stops an update at the edge of the box, and Refusing does not take it. The paper "
        "does not say which it does."
    )
    return _table("table 3", rows, note)


def long_chains(run: Run, model: js.SDE = SINE, steps: int = 10 * _CHAIN) -> Table:
    def trial(key: PRNGKeyArray) -> dict[str, js.Fit]:
        return {_LONG_CHAIN: chain_trial(model, 0.5, steps, key)["Bayes, q = 0.5"]}

    rows = _rows(run.study(trial, SINE_TRUTH, name="hybrid-long", chunk=1))
    return _table("table 2", rows, "The first row of table 2 is that of q = 0.5 in table 3.")


DESIGNS = {
    "hybrid": Design("local fits and hybrid estimators, on a multimodal volatility", overview),
    "hybrid-rates": Design("the published hybrid algorithm at ten values of q; slow", rates),
    "hybrid-long": Design("the Bayes estimator from chains of 500,000 steps; slow", long_chains),
}
