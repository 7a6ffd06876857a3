"""The result of a study, and its table."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np

from .._model.boxes import indexed
from .._model.host import Presentable
from .._model.status import FAILED
from .._numerics.checks import listing
from .._storage.results import storable
from .outcomes import Outcomes


@storable
class Study(Presentable):
    """The outcomes of a Monte Carlo study. `.to_frame()` has every path's estimates.

    Example:
        >>> result = js.study(jax.random.uniform, 100, key=jax.random.key(0))
        >>> result.n_paths, result.to_frame()["estimate"].shape
        (100, (100,))
    """

    outcomes: tuple[Outcomes, ...]
    truths: tuple[np.ndarray, ...]
    level: float = eqx.field(static=True)

    @property
    def n_paths(self) -> int:
        """The number of paths."""
        return len(self.outcomes[0].status)

    def table(self, *, keep_failed: bool = False) -> Any:
        """A DataFrame with one row for each parameter, under its label if the trial gave a dict.

        Its columns are `truth`, `mean`, `sd`, `bias`, `rmse`, `coverage` and the mean `stderr`;
        the Monte Carlo errors `mean_mcse` (also that of the bias), `sd_mcse`, `rmse_mcse` and
        `coverage_mcse`; the `paths` used; the `failures`, which are left out unless
        `keep_failed`; and the paths `flagged` with a lesser status, such as a bound.
        """
        import pandas as pd

        rows = {}
        for each, truth in zip(self.outcomes, self.truths, strict=True):
            failed = FAILED[np.asarray(each.status)]
            counts = {
                "failures": int(failed.sum()),
                "flagged": int((each.status != 0).sum() - failed.sum()),
            }
            for column, name in enumerate(row_names(each)):
                used = np.isfinite(each.estimate[:, column]) & (keep_failed | ~failed)
                rows[each.label, name] = _figures(each, truth, used, column) | counts
        table = pd.DataFrame(
            list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["estimator", "parameter"])
        )
        return table if self.outcomes[0].label else table.droplevel("estimator")


def row_names(outcomes: Outcomes) -> list[Any]:
    """Parameters' names; for curves on one grid, its points."""
    grid = outcomes.grid
    return list(outcomes.names) if grid is None or np.any(grid != grid[:1]) else grid[0].tolist()


def true_values(truth: Any, outcomes: Outcomes, labels: list[str]) -> np.ndarray:
    """The truth for each path and parameter; NaN where it is not given."""
    shape = outcomes.estimate.shape
    if isinstance(truth, Mapping):
        if outcomes.label in truth and (
            isinstance(truth[outcomes.label], Mapping) or outcomes.label not in outcomes.names
        ):
            return true_values(truth[outcomes.label], outcomes, [])
        flat = {
            indexed(name, index): np.asarray(value)[index]
            for name, value in truth.items()
            if name not in labels or name in outcomes.names
            for index in np.ndindex(np.shape(value))
        }
        if flat and len(labels) < 2 and not flat.keys() & set(outcomes.names):
            raise ValueError(
                f"`truth` names {listing(flat)}, but the trial gave {listing(outcomes.names)}."
            )
        truth = [flat.get(name, np.nan) for name in outcomes.names]
    elif callable(truth):
        truth = np.nan if outcomes.grid is None else truth(outcomes.grid)
    try:
        return np.broadcast_to(np.asarray(np.nan if truth is None else truth, float), shape)
    except ValueError:
        raise ValueError(f"`truth` does not match the {shape[1]} values of the trial.") from None


def _figures(
    outcomes: Outcomes, truths: np.ndarray, used: np.ndarray, column: int
) -> dict[str, Any]:
    def pick(values: Any) -> np.ndarray:
        return np.full(count, np.nan) if values is None else np.asarray(values, float)[used, column]

    def mean_and_error(values: np.ndarray) -> tuple[float, float]:
        error = values.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
        return (values.mean() if count else np.nan), error

    def root_and_error(squares: np.ndarray) -> tuple[float, float]:
        mean, error = mean_and_error(squares)
        return np.sqrt(mean), (error / (2 * np.sqrt(mean)) if mean else 0.0)

    count = int(used.sum())
    estimate, truth, lower, upper = map(
        pick, (outcomes.estimate, truths, outcomes.lower, outcomes.upper)
    )
    mean, mean_mcse = mean_and_error(estimate)
    sd, sd_mcse = root_and_error(
        (estimate - mean) ** 2 * (count / (count - 1) if count > 1 else np.nan)
    )
    rmse, rmse_mcse = root_and_error((estimate - truth) ** 2)
    covered = np.where(
        np.isnan(truth) | np.isnan(lower), np.nan, (lower <= truth) & (truth <= upper)
    )
    coverage, coverage_mcse = mean_and_error(covered)
    with np.errstate(invalid="ignore"):
        stderr = mean_and_error(pick(outcomes.stderr))[0]
    return {
        "truth": truths[:, column].mean() if np.ptp(truths[:, column]) else truths[0, column],
        "mean": mean,
        "sd": sd,
        "bias": mean_and_error(estimate - truth)[0],
        "rmse": rmse,
        "coverage": coverage,
        "stderr": stderr,
        "mean_mcse": mean_mcse,
        "sd_mcse": sd_mcse,
        "rmse_mcse": rmse_mcse,
        "coverage_mcse": coverage_mcse,
        "paths": count,
    }
