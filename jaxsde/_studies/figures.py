"""One row of a study's table."""

from typing import Any

import numpy as np

from .._model.status import FAILED
from .outcomes import Outcomes


def figures_of(
    outcomes: Outcomes, truths: np.ndarray, column: int, keep_failed: bool = False
) -> dict[str, Any]:
    def pick(values: Any) -> np.ndarray:
        return np.full(count, np.nan) if values is None else np.asarray(values, float)[used, column]

    def mean_and_error(values: np.ndarray) -> tuple[float, float]:
        error = values.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
        return (values.mean() if count else np.nan), error

    def root_and_error(squares: np.ndarray) -> tuple[float, float]:
        mean, error = mean_and_error(squares)
        return np.sqrt(mean), (error / (2 * np.sqrt(mean)) if mean else 0.0)

    failed = FAILED[np.asarray(outcomes.status)]
    used = np.isfinite(outcomes.estimate[:, column]) & (keep_failed | ~failed)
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
        "failures": int(failed.sum()),
        "flagged": int((outcomes.status != 0).sum() - failed.sum()),
    }
