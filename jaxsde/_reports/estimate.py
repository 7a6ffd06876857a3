"""What the summaries of fits and posteriors share."""

from collections import Counter
from statistics import NormalDist
from typing import Any

import numpy as np

from .._data.host import announce, explain
from .._diagnostics.diagnose import Diagnostics, diagnose_checked
from .._diagnostics.finding import Cause, Review
from .._diagnostics.residuals import stepper_for
from .._diagnostics.review import review_of
from .._inference.result import Estimate
from .._model.status import FAILED, Status
from .causes import NO_REVERSION, warnings_from
from .plain import JSON_FORMAT, plain, require_single
from .student_bias import scale_bias
from .summary import Summary, cell, origin_facts
from .warning import warn

NO_ERROR = (
    "The error is estimated at zero: the data show no sign of any, and it has no interval. The "
    "other estimates stand. To say that the values are exact, leave out `with_error` (--error), "
    "or hold the error at 0 with `fixed`."
)
_OWN_SCHEME = ("Exact", "Kessler", "ShojiOzaki", "Elerian")
_NAMES = {
    "Holder": "Hölder",
    "DensityPower": "density-power",
    "ShojiOzaki": "Shoji-Ozaki",
    "PoissonMixture": "Poisson mixture",
    "Exact": "exact",
    "ExactStudent": "exact Student-Lévy",
}


def diagnostics_of(estimate: Estimate) -> Diagnostics | None:
    """For a usable estimate that still knows its data."""
    if (problem := estimate.context) is None or Status(estimate.status.item()).failed:
        return None
    return estimate.remembered(
        "checks", lambda: diagnose_checked(problem.model, problem.path, estimate)
    )


def review(estimate: Estimate) -> Review | None:
    """For an estimate that still knows its data."""
    if (problem := estimate.context) is None:
        return None
    model, path = problem.model, problem.path
    return estimate.remembered(
        "review", lambda: review_of(stepper_for(model, path, estimate), path, estimate)
    )


@explain.register
def _explain(estimate: Estimate) -> list[str]:
    """A trend is the commonest reason why a fit of mean reversion finds no maximum."""
    if _has_no_error(estimate):
        return [NO_ERROR]
    stranded = np.isin(
        estimate.status, [Status.NOT_IDENTIFIED, Status.ON_BOUND, Status.ITERATION_LIMIT]
    )
    if (stranded | (np.asarray(estimate.status) == 0)).all() and (found := review(estimate)):
        return [NO_REVERSION] * bool(found.harmful(Cause.NO_REVERSION))
    if not {"kappa", "mean"} <= set(estimate.names):
        return []
    lost = np.isinf(spread(estimate)[..., estimate.names.index("mean")])
    return [NO_REVERSION] * bool((stranded & lost).any())


def _has_no_error(estimate: Estimate) -> bool:
    """Whether errors of zero are all that lies on a bound."""
    if estimate.status.ndim or estimate.status.item() != Status.ON_BOUND:
        return False
    free, (low, high) = estimate.layout.free, estimate.layout.box
    theta, names = np.asarray(estimate.theta)[free], np.array(estimate.names)[free]
    is_error = np.char.partition(names, "[")[:, 0] == "error"
    held = (theta <= low) | (theta >= high)
    exact = estimate.context is not None and estimate.context.model.hidden is None
    return not exact and held.any() and bool((is_error & (theta == 0))[held].all())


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
    return [] if estimate.context is None else list(estimate.context.path.origin.notes)


def warnings_of(estimate: Estimate) -> list[str]:
    status, found = Status(estimate.status.item()), []
    if _has_no_error(estimate):
        found += [NO_ERROR] * (estimate.context is not None)
    elif status is not Status.CONVERGED:
        found.append(" ".join([*_culprits(estimate, status), status.message]))
    free = {entry.name for entry in estimate.layout.estimated}
    if estimate.family == "Student" and estimate.method != "two-step" and free != {"nu"}:
        found.append(
            "Student sums residuals over a period, so it misjudges any parameter that says how "
            "the coefficients depend on the state. For those use js.fit_student_levy."
        )
    if status.failed or (findings := review(estimate)) is None:
        return found + explain(estimate)
    if estimate.method == "bias-corrected":
        findings = findings.corrected()
    return found + warnings_from(findings) + scale_bias(estimate)


@announce.register
def _announce(estimate: Estimate) -> None:
    for message in warnings_of(estimate):
        warn(message)


def batch_summary(estimate: Estimate, kind: str) -> Summary:
    codes = np.ravel(estimate.status)
    usable = ~FAILED[codes]
    values = np.asarray(estimate.theta).reshape(len(codes), -1)[usable]
    counts = Counter(Status(code).label for code in np.sort(codes))
    rows = [
        [name, *np.quantile(column, [0.05, 0.5, 0.95])]
        for name, column in zip(estimate.names, values.T, strict=True)
        if len(column)
    ]
    return Summary(
        f"A batch of {kind} of shape {estimate.status.shape}",
        [(label.capitalize(), cell(count)) for label, count in counts.items()],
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
        "warnings": warnings_of(estimate),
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
    theta, margin = np.asarray(estimate.theta), NormalDist().inv_cdf(0.975) * spread(estimate)
    return {"lower": theta - margin, "upper": theta + margin}


def table_rows(estimate: Estimate, columns: dict[str, Any]) -> list[list[Any]]:
    rows = np.column_stack(list(columns.values())).tolist()
    blank, free = ["fixed"] + [""] * (len(columns) - 2), set(estimate.layout.free)
    return [
        [name, *row] if index in free else [name, row[0], *blank]
        for index, (name, row) in enumerate(zip(estimate.names, rows, strict=True))
    ]


def _culprits(estimate: Estimate, status: Status) -> list[str]:
    if status not in (Status.NOT_IDENTIFIED, Status.ON_BOUND):
        return []
    free, (low, high) = estimate.layout.free, estimate.layout.box
    names, theta = np.array(estimate.names)[free], np.asarray(estimate.theta)[free]
    on_bound = (theta <= low) | (theta >= high)
    groups = {"Not identified": np.isinf(spread(estimate)[free]), "On a bound": on_bound}
    return [f"{what}: {', '.join(names[which])}." for what, which in groups.items() if which.any()]
