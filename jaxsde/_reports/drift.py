"""Summaries, tables, plots and warnings for curves and drift posteriors."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._curves.basis.posterior import DriftPosterior
from .._curves.curve import Curve
from .._data.finding import Cause, Finding, caution
from .._data.host import describe, findings_of, plot, to_dict, to_frame
from .._data.notes import counted
from .._model.status import Status
from .axes import MAIN, MUTED, literal, one_panel, wrapped
from .plain import JSON_FORMAT, plain, require_single
from .summary import Summary, cell, origin_facts

COLUMNS = ("mean", "lower", "upper", "stderr")
SETTINGS = ("level", "n", "block", "block_time", "noise", "integrated_variance", "bandwidth", "gap")
SHOWN_ROWS = 11
MOST_FLATTENING = 0.2
TITLES = {
    "preaveraged": "pre-averaged kernel",
    "nadaraya-watson": "Nadaraya-Watson",
    "bandi-phillips": "Bandi-Phillips",
    "bayes": "Bayesian basis expansion",
}
NO_SUPPORT = (
    "No point of the grid has enough data near it for an estimate. Choose a grid within the "
    "range of the data, or a larger bandwidth."
)
NO_EVIDENCE = (
    "A drift of zero explains these data about as well. A scale chosen from such data is small, "
    "and the band may then be too narrow; compare it with that of kernel_drift."
)
TOO_COARSE = (
    "The drift changes markedly over the distance that the series moves in a step or a block, so "
    "the estimate is likely too flat, and the band may not allow for all of that."
)


@describe.register
def _describe_curve(curve: Curve) -> Summary:
    if curve.status.ndim:
        return Summary(f"A batch of {curve.quantity} curves of shape {curve.status.shape}")
    table = np.column_stack([curve.grid, *(getattr(curve, name) for name in COLUMNS)])
    shown = np.unique(np.linspace(0, len(table) - 1, SHOWN_ROWS).round().astype(int))
    notes = list(curve.origin.notes)
    if len(shown) < len(table):
        notes.append(f"The table shows {len(shown)} of the {len(table)} points of the grid.")
    if 0 < (empty := int(np.sum(np.isnan(curve.mean)))) < len(table):
        notes.append(f"There is no estimate at {empty} of the points, for lack of data near them.")
    if curve.quantity == "drift" and _loss_by_delay(curve) > 0.1:
        notes.append(TOO_COARSE)
    return Summary(
        f"{curve.quantity.capitalize()}: {TITLES[curve.method]}",
        [*origin_facts(curve.origin), *_facts(curve)],
        ("state", curve.quantity, *COLUMNS[1:]),
        table[shown].tolist(),
        notes,
        findings_of(curve),
    )


@describe.register
def _describe_posterior(posterior: DriftPosterior) -> Summary:
    if posterior.status.ndim:
        return Summary(f"A batch of drift posteriors of shape {posterior.status.shape}")
    summary = describe(posterior.curve())
    basis = f"{type(posterior.basis).__name__}, {len(posterior.coefficients)} functions"
    more = [("Basis", basis), ("Log evidence", cell(float(posterior.log_evidence)))]
    notes = [*summary.notes, NO_EVIDENCE] if posterior.log_evidence < 1 else summary.notes
    return replace(summary, facts=[*summary.facts, *more], notes=notes)


@to_frame.register
def _curve_frame(curve: Curve) -> Any:
    import pandas as pd

    require_single(curve)
    columns = {name: np.asarray(getattr(curve, name)) for name in COLUMNS}
    return pd.DataFrame(columns, index=pd.Index(np.asarray(curve.grid), name="state"))


@to_frame.register
def _posterior_frame(posterior: DriftPosterior) -> Any:
    import pandas as pd

    require_single(posterior)
    columns = {"mean": np.asarray(posterior.coefficients), "sd": np.sqrt(np.diag(posterior.cov))}
    return pd.DataFrame(columns).rename_axis("coefficient")


@to_dict.register
def _curve_dict(curve: Curve) -> dict[str, Any]:
    require_single(curve)
    numbers = ("grid", *COLUMNS, *SETTINGS, "scale", "basis_level", "flattening")
    return {
        "format": JSON_FORMAT,
        **{name: getattr(curve, name) for name in ("quantity", "method", "band", "kernel")},
        "status": Status(int(curve.status)).label,
        **{name: plain(getattr(curve, name)) for name in numbers},
    }


@to_dict.register
def _posterior_dict(posterior: DriftPosterior) -> dict[str, Any]:
    names = ("coefficients", "log_evidence", "level_log_evidence")
    return to_dict(posterior.curve()) | {name: plain(getattr(posterior, name)) for name in names}


@plot.register
def _plot_curve(
    curve: Curve, *, ax: Any = None, label: str | None = None, color: str = MAIN
) -> Any:
    require_single(curve)
    figure, ax = one_panel(ax)
    order = np.argsort(curve.grid)
    grid, mean, lower, upper = (
        np.asarray(part)[order] for part in (curve.grid, curve.mean, curve.lower, curve.upper)
    )
    if curve.quantity == "drift":
        ax.axhline(0, color=MUTED, linewidth=0.8)
    ax.fill_between(grid, lower, upper, color=color, alpha=0.18, linewidth=0)
    ax.plot(grid, mean, color=color, label=literal(label or TITLES[curve.method]))
    ax.set_xlabel(wrapped(curve.origin.name or "state", 80))
    unit = f" (time in {curve.origin.unit})" if curve.origin.unit else ""
    ax.set_ylabel(literal(curve.quantity + unit))
    ax.legend(frameon=False, title=f"with {_band(curve)} band")
    return figure


@plot.register
def _plot_posterior(posterior: DriftPosterior, **options: Any) -> Any:
    return plot(posterior.curve(), **options)


def _facts(curve: Curve) -> list[tuple[str, str]]:
    facts = [
        ("Increments", cell(int(curve.n))),
        ("Noise s.d.", cell(float(curve.noise))),
        ("Block", counted(int(curve.block), "observation")),
        ("Integrated variance", cell(float(curve.integrated_variance))),
    ]
    if curve.kernel not in (None, "gaussian"):
        facts.append(("Kernel", str(curve.kernel)))
    if curve.bandwidth is not None:
        widths = np.unique([np.min(curve.bandwidth), np.max(curve.bandwidth)])
        how = "" if curve.gap is None else f", cross-validated with a gap of {int(curve.gap)}"
        facts.append(("Bandwidth", " to ".join(map(cell, widths.tolist())) + how))
    if curve.scale is not None and curve.basis_level is not None:
        facts.append(("Prior scale", cell(float(curve.scale))))
        facts.append(("Basis level", cell(int(curve.basis_level))))
    return [*facts, ("Band", _band(curve))]


def _loss_by_delay(curve: Curve) -> float:
    """Roughly the share of the drift lost: its slope, times the delay from state to increment."""
    known = ~np.isnan(curve.mean)
    grid, first = np.unique(np.asarray(curve.grid)[known], return_index=True)
    if len(grid) < 2:
        return 0.0
    slope = np.abs(np.diff(np.asarray(curve.mean)[known][first])).sum() / np.ptp(grid)
    return float(slope * curve.block_time * (1.5 if curve.block > 1 else 0.5))


def _band(curve: Curve) -> str:
    return f"{100 * float(curve.level):.4g}% {curve.band}"


@findings_of.register(Curve)
@findings_of.register(DriftPosterior)
def _findings(found: Curve | DriftPosterior) -> list[Finding]:
    if (status := Status(int(found.status))) != Status.CONVERGED:
        return [Finding(Cause.STATUS, label=status.label, text=status.message)]
    if isinstance(found, Curve) and np.isnan(found.mean).all():
        return [caution(NO_SUPPORT)]
    if found.flattening is None or not found.flattening > MOST_FLATTENING:
        return []
    blocks = f" and averaging in blocks of {int(found.block)} hide" if found.block > 1 else " hides"
    blur = Finding(
        Cause.NOISE,
        text=f"The curve is blurred: noise of s.d. {float(found.noise):.2g}{blocks} about "
        f"{float(found.flattening):.0%} of the drift.",
        harm="The band may miss a narrow well or a steep wall.",
        cure="To test such a shape, put it in a model and fit that with its measurement error: "
        "`model.with_error()`, or `jaxsde fit --error`.",
    )
    return [blur]
