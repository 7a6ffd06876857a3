"""What the summaries of fits and posteriors share."""

from collections import Counter
from statistics import NormalDist
from typing import Any

import numpy as np

from .._data.host import findings_of
from .._inference.result import Estimate
from .._model.status import FAILED, Status
from .advice import unchecked_notes
from .plain import JSON_FORMAT, plain, require_single
from .summary import Summary, cell, origin_facts

_OWN_SCHEME = ("Exact", "Kessler", "ShojiOzaki", "Elerian")
_NAMES = {
    "Holder": "Hölder",
    "DensityPower": "density-power",
    "ShojiOzaki": "Shoji-Ozaki",
    "PoissonMixture": "Poisson mixture",
    "Filtered": "each reading given those before it",
    "Exact": "exact",
    "ExactStudent": "exact Student-Lévy",
}


def title(estimate: Estimate, kind: str) -> str:
    name = None if estimate.context is None else estimate.context.model.name
    return f"{kind}{f' of {name}' if name else ''}"


def constants(estimate: Estimate) -> dict[str, Any]:
    """The settings that belong to the likelihood."""
    return {k: x for k, x in estimate.settings.items() if (k, estimate.method) != ("q", "hybrid")}


def facts(estimate: Estimate) -> list[tuple[str, str]]:
    settings = "".join(f", {name} = {cell(x.item())}" for name, x in constants(estimate).items())
    origin = [] if estimate.context is None else origin_facts(estimate.context.path.origin)
    return [
        *origin,
        ("Increments", cell(estimate.n.item())),
        ("Likelihood", _NAMES.get(estimate.likelihood, estimate.likelihood) + settings),
        *([("Scheme", estimate.scheme)] if _chose_scheme(estimate) else []),
        ("Status", Status(estimate.status.item()).label),
    ]


def _chose_scheme(estimate: Estimate) -> bool:
    """Otherwise it is the default, or the likelihood's name says it."""
    return estimate.scheme != "euler" and estimate.likelihood not in _OWN_SCHEME


def reading_notes(estimate: Estimate) -> list[str]:
    if (problem := estimate.context) is None:
        return []
    return [*problem.path.origin.notes, *unchecked_notes(problem.likelihood)]


def status_counts(estimate: Estimate) -> Counter[str]:
    """By label, in the order of the codes."""
    return Counter(Status(code).label for code in np.sort(estimate.status, None))


def batch_summary(estimate: Estimate, kind: str) -> Summary:
    values = np.asarray(estimate.theta)[~FAILED[np.asarray(estimate.status)]]
    rows = [
        [name, *np.quantile(column, [0.05, 0.5, 0.95])]
        for name, column in zip(estimate.names, values.T, strict=True)
        if len(column)
    ]
    return Summary(
        f"A batch of {kind} of shape {estimate.status.shape}",
        [(label.capitalize(), cell(count)) for label, count in status_counts(estimate).items()],
        ("estimate", "5%", "median", "95%"),
        rows,
    )


def frame(estimate: Estimate, columns: dict[str, Any]) -> Any:
    """One row for each parameter; for a batch, for each path and parameter."""
    import pandas as pd

    index: Any = pd.Index(estimate.names, name="parameter")
    if estimate.status.ndim:
        paths = range(estimate.status.size)
        index = pd.MultiIndex.from_product([paths, index], names=["path", "parameter"])
        labels = [Status(code).label for code in np.ravel(estimate.status)]
        columns = columns | {"status": np.repeat(labels, len(estimate.names))}
    return pd.DataFrame({name: np.ravel(column) for name, column in columns.items()}, index)


def plain_fields(estimate: Estimate) -> dict[str, Any]:
    require_single(estimate)
    problem = estimate.context
    return {
        "format": JSON_FORMAT,
        "params": by_name(estimate, estimate.theta),
        "stderr": None if estimate.cov is None else by_name(estimate, spread(estimate)),
        "cov": plain(estimate.cov),
        "status": Status(estimate.status.item()).label,
        "n": estimate.n.item(),
        "model": None if problem is None else problem.model.name,
        "likelihood": estimate.likelihood,
        "settings": {name: plain(value) for name, value in estimate.settings.items()},
        "scheme": estimate.scheme,
        "method": estimate.method,
        "notes": reading_notes(estimate),
        "warnings": list(map(str, findings_of(estimate))),
    }


def by_name(estimate: Estimate, vector: Any) -> dict[str, Any]:
    return dict(zip(estimate.names, plain(vector), strict=True))


def spread(estimate: Estimate) -> np.ndarray:
    """The standard deviations, in NumPy: a JAX operation would cost a compilation."""
    if estimate.cov is None:
        return np.full(estimate.theta.shape, np.nan)
    with np.errstate(invalid="ignore"):
        return np.sqrt(np.diagonal(np.asarray(estimate.cov), axis1=-2, axis2=-1))


def normal_interval(estimate: Estimate) -> dict[str, np.ndarray]:
    """At 95%."""
    if getattr(estimate, "degrees", None) is not None:
        return dict(zip(("lower", "upper"), map(np.asarray, estimate.limits(0.95)), strict=True))
    theta, margin = np.asarray(estimate.theta), NormalDist().inv_cdf(0.975) * spread(estimate)
    return {"lower": theta - margin, "upper": theta + margin}


def table_rows(estimate: Estimate, columns: dict[str, Any]) -> list[list[Any]]:
    rows = np.column_stack(list(columns.values())).tolist()
    blank, free = ["fixed"] + [""] * (len(columns) - 2), set(estimate.layout.free)
    return [
        [name, *row] if index in free else [name, row[0], *blank]
        for index, (name, row) in enumerate(zip(estimate.names, rows, strict=True))
    ]
