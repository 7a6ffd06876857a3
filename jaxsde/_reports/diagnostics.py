"""Summaries, tables and plots of residual checks and of jumps."""

from typing import Any

import jax
import numpy as np

from .._data.host import describe, plot, to_dict, to_frame
from .._data.notes import counted
from .._diagnostics.diagnose import LAGS, Diagnostics, spec_behind
from .._diagnostics.jumps import Detection
from .advice import events, largest, origin_of, outlier_notes, residual_facts, unchecked_notes
from .axes import ALERT, MAIN, MOST_STACKED, MUTED, legend_above, panels, state_panels
from .path import time_axis
from .plain import JSON_FORMAT, plain, require_single
from .summary import Summary, cell

_FIGURES = {
    "kurtosis": "excess kurtosis",
    "tails_pvalue": "Jarque-Bera p-value",
    "autocorrelation_pvalue": "Ljung-Box p-value",
    "bounce": "lag-1 correlation of signs",
    "coarseness": "drift's rate × step",
    "reversions": "reversion rate × span",
}
_MOST_LISTED = 30
_MOST_POINTS = 2000
_MARKS = {"jump": {"marker": "x"}, "spike": {"marker": "o", "mfc": "none"}}


@describe.register
def _describe_checks(checks: Diagnostics) -> Summary:
    if checks.kurtosis.ndim:
        passed = ("Passed", f"{np.mean(checks.passed):.1%}")
        return Summary(f"A batch of diagnostics of shape {checks.kurtosis.shape}", [passed])
    return Summary(
        "Diagnostics",
        residual_facts(checks),
        ("measure", "value"),
        [[label, getattr(checks, name).item()] for name, label in _FIGURES.items()],
        outlier_notes(checks) + unchecked_notes(spec_behind(checks).likelihood),
        checks.review().warnings(),
    )


@to_frame.register
def _checks_frame(checks: Diagnostics) -> Any:
    import pandas as pd

    return pd.DataFrame({name: np.ravel(getattr(checks, name)) for name in (*_FIGURES, "passed")})


@to_dict.register
def _checks_dict(checks: Diagnostics) -> dict[str, Any]:
    host = jax.device_get(checks)
    figures = {name: plain(getattr(host, name)) for name in (*_FIGURES, "passed")}
    return to_dict(checks.detection) | figures


@plot.register
def _plot_checks(checks: Diagnostics) -> Any:
    """The data with their flags; and the residuals in time, against the normal and by lag."""
    from scipy.special import ndtri

    found = _single(checks.detection)
    z, path = np.asarray(found.residuals), found.path
    columns = z.reshape(len(z), -1).T
    rows = len(columns) if len(columns) <= MOST_STACKED else 1
    figure, axes = panels(rows + 1, 2, width=10, height=3.2 if rows == 1 else 2.4)
    (data, series), (quantiles, lags) = axes[:-2].reshape(rows, 2).T, axes[-2:]
    given = data[0] if rows == 1 else list(data)
    plot(found if path is None or not spec_behind(checks).is_heavy_tailed else path, ax=given)
    for ax, column in zip(np.resize(series, len(columns)), columns, strict=True):
        x = np.arange(len(z)) if path is None else time_axis(ax, path)[1:]
        ax.plot(x, column, ".", markersize=1.5, color=MAIN, rasterized=True)
        ax.set_ylabel("standardised residual")

    ordered = np.sort(z[~np.isnan(z)])
    scores = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    shown = np.searchsorted(scores, np.linspace(scores[0], scores[-1], _MOST_POINTS))
    quantiles.plot(scores[[0, -1]], scores[[0, -1]], color=MUTED, linewidth=0.8)
    quantiles.plot(scores[shown], ordered[shown], ".", markersize=3, color=MAIN)
    quantiles.set(xlabel="normal quantile", ylabel="residual quantile")

    margin = 1.96 / len(ordered) ** 0.5
    lags.axhspan(-margin, margin, color=MUTED, alpha=0.2, linewidth=0)
    lags.bar(np.arange(1, LAGS + 1), checks.autocorrelation, 0.5, color=MAIN)
    lags.set(xlabel="lag", ylabel="autocorrelation, with 95% band")
    return figure


@describe.register
def _describe_detection(found: Detection) -> Summary:
    if found.threshold.ndim:
        return Summary(f"A batch of detections of shape {found.threshold.shape}")
    each = events(found)
    shown = largest(each, _MOST_LISTED)
    note = f"The table shows the largest {len(shown)} of {len(each):,}."
    notes = [note] if len(shown) < len(each) else []
    if found.probability is not None:
        chances, sizes = np.asarray(found.probability), np.asarray(found.size)
        return Summary(
            "Jumps",
            [
                ("Steps more likely than not to hold one", cell(len(each))),
                ("Steps expected to hold one", f"{np.nansum(chances):,.1f}"),
            ],
            ("observation", "probability", "likely size"),
            [
                [origin_of(found).locate(i), f"{chances[i - 1]:.3f}", sizes[i - 1]]
                for i, *_ in shown
            ],
            notes,
        )
    return Summary(
        "Jumps and spikes",
        [
            ("Rule", f"{found.method}, flagging |z| above {found.threshold.item():.3g}"),
            ("Jumps", cell(int(np.count_nonzero(found.jumps)))),
            ("Spikes", cell(int(np.count_nonzero(found.spikes)))),
        ],
        ("observation", "kind", "z"),
        [[origin_of(found).locate(row), kind, f"{size:.1f}"] for row, kind, size in shown],
        notes,
    )


@to_frame.register
def _detection_frame(found: Detection) -> Any:
    import pandas as pd

    table = pd.DataFrame(events(_single(found)), columns=["observation", "kind", "z"])
    rows, path = table["observation"].to_numpy(int), found.path
    if found.probability is not None:
        for name in "probability", "size":
            table[name] = np.asarray(getattr(found, name))[rows - 1]
    if path is not None:
        table["t"] = np.asarray(path.t)[rows]
        if path.origin.stamps is not None:
            table["date"] = path.origin.stamps[rows]
    return table.set_index("observation")


@to_dict.register
def _detection_dict(found: Detection) -> dict[str, Any]:
    flags = {k: np.flatnonzero(getattr(_single(found), k)).tolist() for k in ("jumps", "spikes")}
    if found.probability is not None:
        flags |= {"probability": plain(found.probability), "size": plain(found.size)}
    return {"format": JSON_FORMAT, **flags, "threshold": plain(found.threshold)}


@plot.register
def _plot_detection(found: Detection, *, ax: Any = None) -> Any:
    """The path with its flags; after `jit`, which drops the path, the residuals."""
    path = _single(found).path
    y = np.insert(np.asarray(found.residuals), 0, np.nan, axis=0) if path is None else path.y
    states = np.asarray(y).reshape(len(y), -1).T
    figure, axes = state_panels(len(states), ax)
    if path is not None:
        plot(path, ax=list(axes))
    flags, marks = events(found), {}
    for ax, y in zip(axes, states, strict=True):
        if path is None:
            ax.plot(x := np.arange(len(y)), y, color=MAIN, linewidth=0.8)
            ax.set(xlabel="observation", ylabel="standardised residual")
        else:
            x = time_axis(ax, path)
        for kind, style in _MARKS.items():
            if rows := [row for row, each, _ in flags if each == kind]:
                options = {"color": ALERT, "linestyle": "", "markersize": 5, **style}
                (marks[kind],) = ax.plot(
                    x[rows], y[rows], label=counted(len(rows), kind), **options
                )
    if marks:
        legend_above(axes[0], list(marks.values()))
    return figure


def _single(found: Detection) -> Detection:
    require_single(found, found.threshold)
    return found
