"""The one line that a result shows at a prompt."""

import numpy as np

from .._compiler.checks import are_numbers
from .._data.host import brief
from .._diagnostics.forecast import Forecast
from .._inference.result import Estimate
from .._studies.result import Study
from .estimate import spread, status_counts

_MOST_SHOWN = 8


@brief.register
def _estimate(estimate: Estimate) -> str | None:
    if not are_numbers(estimate.theta, estimate.status, estimate.n):
        return None
    kind, names, counts = type(estimate).__name__, estimate.names, status_counts(estimate)
    if estimate.status.ndim:
        statuses = ", ".join(f"{count:,} {label}" for label, count in counts.items())
        return f"<{kind} of shape {estimate.status.shape}: {_listed(list(names))}; {statuses}>"
    free, values = set(estimate.layout.free), []
    for i, (value, error) in enumerate(zip(estimate.theta.tolist(), spread(estimate), strict=True)):
        margin = "" if np.isnan(error) else f" ± {error:.2g}"
        values.append(f"{names[i]}={value:.4g}{margin if i in free else ' (fixed)'}")
    return f"<{kind}: {_listed(values)}; {estimate.n.item():,} increments; {next(iter(counts))}>"


@brief.register
def _study(study: Study) -> str | None:
    if not are_numbers(study.outcomes[0].status):
        return None
    names = list(dict.fromkeys(name for each in study.outcomes for name in each.quantities))
    levels = f"; by {', '.join(study.levels)}" if study.levels else ""
    return f"<Study of {study.n_paths:,} paths: {_listed(names) or 'curves'}{levels}>"


@brief.register
def _forecast(future: Forecast) -> str | None:
    if not are_numbers(future.t, future.y) or future.t.ndim > 1:
        return None
    first, last = np.asarray(future.t)[[0, -1]]
    return f"<Forecast: {len(future.y):,} futures from t = {first:g} to {last:g}>"


def _listed(texts: list[str]) -> str:
    more = len(texts) - _MOST_SHOWN
    return ", ".join(texts[:_MOST_SHOWN]) + (f" and {more:,} more" if more > 0 else "")
