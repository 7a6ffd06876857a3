"""One row of a study's table."""

from typing import Any

import numpy as np

from .._model.status import FAILED
from .outcomes import Outcomes

_MAD_OF_NORMAL = 0.6744897501960817
# Of normal errors, the largest 12% make half the sum of squares.
_FEW, _FEWEST_TO_TELL = 0.02, 30


def figures_of(
    outcomes: Outcomes,
    truths: np.ndarray,
    column: int,
    keep_failed: bool = False,
    alpha: float | None = None,
) -> dict[str, Any]:
    """With `alpha`, the level of the study's tests, the row also has the share rejected."""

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
    rejected = np.full(count, np.nan)
    if outcomes.is_test and alpha is not None:
        # The p-value of a permutation test can be the level itself, to rounding.
        rejected, estimate = estimate <= alpha * (1 + 1e-6), rejected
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
    row = {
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
        **_robust_figures(estimate),
        "rmse_paths": _paths_in_half((estimate - truth) ** 2),
    }
    if alpha is not None:
        row["rejected"], row["rejected_mcse"] = mean_and_error(rejected)
    return row


def few_make_the_rmse(row: Any) -> bool:
    """An indicator of a rare event, which has no robust spread, is meant to be so."""
    few = row["rmse_paths"] <= np.ceil(_FEW * row["paths"])
    return bool(few and row["paths"] >= _FEWEST_TO_TELL and row["robust_sd"] > 0)


def _robust_figures(estimate: np.ndarray) -> dict[str, float]:
    if len(estimate) < 2:
        median = estimate[0] if len(estimate) else np.nan
        return {"median": median, "robust_sd": np.nan, "median_mcse": np.nan}
    # The share of paths below the true median has s.d. 1/(2√n), whatever their law.
    reach = min(0.5, len(estimate) ** -0.5)
    low, median, high = np.quantile(estimate, [0.5 - reach, 0.5, 0.5 + reach])
    return {
        "median": median,
        "robust_sd": np.median(np.abs(estimate - median)) / _MAD_OF_NORMAL,
        "median_mcse": (high - low) / (4 * reach * len(estimate) ** 0.5),
    }


def _paths_in_half(squares: np.ndarray) -> float:
    """The fewest paths that make half of the sum."""
    sums = np.cumsum(np.sort(squares)[::-1])
    return float(np.argmax(sums >= sums[-1] / 2) + 1) if len(sums) and sums[-1] > 0 else np.nan
