"""What the summary and the table of a selection add to a fit's."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._data.host import describe, to_dict, to_frame
from .._estimation.selection.selection import Selection
from .._inference.result import Fit
from .._model.status import Status
from .plain import plain
from .summary import Summary

_NEAREST = 5
_AFTERWARDS = (
    "The intervals take the choice of terms as given, so they are too narrow for a term that only "
    "just passed."
)


@describe.register
def _describe(fit: Selection) -> Summary:
    summary = describe.dispatch(Fit)(fit)
    if fit.status.ndim or Status(fit.status.item()).failed:
        return summary
    support, candidates, statistics = map(np.asarray, (fit.support, fit.candidates, fit.statistics))
    kept, labels = np.count_nonzero(support & candidates), _labels(fit)
    facts = [
        ("Kept", f"{kept:,} of {candidates.sum():,} candidates"),
        ("Threshold", f"χ² above {fit.threshold:.3g}, for an error rate of {fit.error_rate:.3g}"),
    ]
    # A bias correction moves the estimates after the equation was written.
    lines = fit.equation.splitlines() if fit.equation and fit.method == "maximum" else []
    facts += [("" if index else "Equation", line) for index, line in enumerate(lines)]
    rows = [
        [labels[i], *row[1:], f"{statistics[i]:.4g}" if candidates[i] else ""]
        for i, row in enumerate(summary.rows)
        if support[i]
    ]
    return replace(
        summary,
        facts=[*summary.facts, *facts],
        header=[*summary.header, "χ²"],
        rows=rows,
        notes=[*_dropped(fit, labels), *([_AFTERWARDS] if kept else []), *summary.notes],
    )


@to_frame.register
def _frame(fit: Selection) -> Any:
    frame = to_frame.dispatch(Fit)(fit)
    statistics = np.where(fit.candidates, fit.statistics, np.nan)
    frame = frame.assign(kept=np.ravel(fit.support), statistic=statistics.ravel())
    return frame.assign(term=fit.terms) if any(fit.terms) and not fit.status.ndim else frame


@to_dict.register
def _dict(fit: Selection) -> dict[str, Any]:
    figures, tested = to_dict.dispatch(Fit)(fit), np.flatnonzero(fit.candidates)
    statistics = plain(np.asarray(fit.statistics))
    return figures | {
        "equation": fit.equation,
        "dropped": list(fit.dropped),
        "statistics": {fit.names[i]: statistics[i] for i in tested},
        "threshold": plain(fit.threshold),
        "error_rate": plain(fit.error_rate),
    }


def _labels(fit: Selection) -> list[str]:
    terms = fit.terms or [""] * len(fit.names)
    return [f"{name}: {x}" if x else name for name, x in zip(fit.names, terms, strict=True)]


def _dropped(fit: Selection, labels: list[str]) -> list[str]:
    if not (names := fit.dropped):
        return ["No candidate was dropped."]
    places, statistics = map(fit.names.index, names[:_NEAREST]), np.asarray(fit.statistics)
    nearest = "; ".join(f"{labels[i]} ({statistics[i]:.3g})" for i in places)
    if len(names) <= _NEAREST:
        return [f"Set to zero, each with its χ²: {nearest}."]
    return [
        f"Set {len(names):,} entries to zero. The nearest misses, each with its χ²: {nearest}. "
        "`.to_frame()` (--json) lists them all."
    ]
