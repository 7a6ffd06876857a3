"""The summary, table and warnings of a fit."""

from typing import Any

import jax
import numpy as np

from .._data.host import describe, findings_of, to_dict, to_frame
from .._data.notes import Notes
from .._inference.result import Fit
from .._model.status import FAILED
from . import estimate
from .advice import outlier_notes, residual_facts
from .effects import population_facts, population_notes
from .findings import diagnostics_of, weak_reversion
from .plain import plain, require_single
from .summary import Summary, cell

_MOST_ROWS = 100


@describe.register
def _describe(fit: Fit) -> Summary:
    if fit.status.ndim:
        return estimate.batch_summary(fit, "fits")
    checks, columns = diagnostics_of(fit), _columns(fit)
    facts = estimate.facts(fit) + population_facts(fit)
    if fit.method != "maximum":
        rate = f", q = {fit.settings['q'].item():g}" if fit.method == "hybrid" else ""
        facts.append(("Method", fit.method + rate))
    facts.append(("Log-likelihood" if fit.is_density else "Objective", _figure(fit.loglik)))
    if fit.is_density and fit.method != "two-step":
        facts.append(("AIC, BIC", ", ".join(map(_figure, _criteria(fit).values()))))
    facts += (
        [("Covariance", fit.cov_type)] if fit.cov_type else [("Parameters", cell(fit.theta.size))]
    )
    notes: Notes = [*estimate.reading_notes(fit), *population_notes(fit), *weak_reversion(fit)]
    if checks is not None:
        facts += residual_facts(checks)
        notes += outlier_notes(checks)
    elif fit.context is not None and not FAILED[fit.status.item()]:
        facts.append(("Residuals", "not tested, since the diffusion is singular"))
    is_listed = fit.cov is not None or fit.theta.size <= _MOST_ROWS  # not a network's weights
    return Summary(
        estimate.title(fit, "Fit"),
        facts,
        ("parameter", "estimate", "std. error", "95% lower", "95% upper"),
        estimate.table_rows(fit, columns) if is_listed else [],
        notes,
        findings_of(fit),
    )


@to_frame.register
def _frame(fit: Fit) -> Any:
    return estimate.frame(fit, _columns(fit))


@to_dict.register
def _dict(fit: Fit) -> dict[str, Any]:
    require_single(fit)
    checks = diagnostics_of(fit)
    fields = estimate.plain_fields(fit)
    fields["notes"] += map(str, weak_reversion(fit))
    figures = {"loglik": fit.loglik, **_criteria(fit)}
    return {
        **fields,
        **{name: plain(value) for name, value in figures.items()},
        "diagnostics": None if checks is None else to_dict(checks),
        **({} if fit._effects is None else {"effects": to_dict(fit._effects)}),
    }


def _columns(fit: Fit) -> dict[str, np.ndarray]:
    columns = {"estimate": np.asarray(fit.theta), "stderr": estimate.spread(fit)}
    return columns | estimate.normal_interval(fit)


def _criteria(fit: Fit) -> dict[str, Any]:
    host = jax.device_get(fit)
    return {"aic": host.aic, "bic": host.bic}


def _figure(value: Any) -> str:
    return f"{value.item():.10g}"
