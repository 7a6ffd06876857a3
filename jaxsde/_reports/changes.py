"""The summary, table, plot and warnings of change points."""

from typing import Any

import numpy as np

from .._compiler.checks import are_numbers
from .._data.finding import Cause, Finding, caution
from .._data.host import brief, describe, findings_of, plot, to_dict, to_frame
from .._data.notes import counted
from .._diagnostics.clustering import gains
from .._diagnostics.fitted import Fitted
from .._diagnostics.residuals import standardised
from .._estimation.selection.changes import ChangePoints
from .._inference.result import Fit
from .._model.status import Status
from . import estimate
from .axes import ALERT, MAIN, MOST_STACKED, legend_above, panels, usual_range, wrapped
from .path import state_names, time_axis
from .plain import JSON_FORMAT, plain, require_single
from .summary import Summary, cell, origin_facts

_AS_WELL = 2.0  # a smaller difference of BIC is no evidence
_MOST_STATES, _MOST_ACROSS = 4, 4
# What a stretch's own fit may find that also misleads the test.
_MISLEADING = (Cause.OUTLIERS, Cause.NOISE, Cause.AVERAGING, Cause.WRAPS, Cause.GAPS, Cause.CLOCK)
_MISLEADING += (Cause.STALE, Cause.FILLED, Cause.LONG_STEPS, Cause.MEMORY)  # type: ignore[assignment]


@describe.register
def _describe(changes: ChangePoints) -> Summary:
    if changes.count.ndim:
        counts = zip(*np.unique(changes.count, return_counts=True), strict=True)
        facts = [(counted(k, "change").capitalize(), counted(x, "path")) for k, x in counts]
        return Summary(f"A batch of change points of shape {changes.count.shape}", facts)
    whole, path, count = changes.whole, changes.path, int(changes.count)
    facts = estimate.facts(whole)
    facts[:0] = origin_facts(path.origin) if path is not None and whole.context is None else []
    facts.append(("Tested", _listed(changes.among)))
    if not Status(whole.status.item()).failed:
        found = f"{count or 'none'}, at an error rate of {changes.error_rate:.3g}"
        facts.append(("Changes", f"{found} ({_pvalue(changes.pvalue)} for no change at all)"))
    for index, (time, lower, upper) in enumerate(_when(changes)):
        interval = f"{100 * changes.level:.4g}% interval {lower} to {upper}"
        facts.append(
            (f"Change {index + 1}", f"{time} ({interval}; {_pvalue(changes.pvalues[index])})")
        )
    own = () if path is None else path.origin.notes
    notes = ["Each estimate is given ± its standard error.", *own]
    title = estimate.title(whole, "Change points")
    return Summary(title, facts, *_table(changes), notes, findings_of(changes))


@brief.register
def _brief(changes: ChangePoints) -> str | None:
    if not are_numbers(changes.count, changes.times) or changes.count.ndim:
        return None
    return f"<ChangePoints: {_listed([time for time, *_ in _when(changes)]) or 'none'}>"


@to_frame.register
def _frame(changes: ChangePoints) -> Any:
    """A row for each change. Its times are dates if the path has them."""
    import pandas as pd

    columns, index = _columns(changes), pd.RangeIndex(1, int(changes.count) + 1, name="change")
    if (stamps := _stamps(changes)) is not None:
        columns |= dict(zip(("date", "lower_date", "upper_date"), stamps.T, strict=True))
    return pd.DataFrame(columns, index)


@to_dict.register
def _dict(changes: ChangePoints) -> dict[str, Any]:
    columns = {name: plain(x) for name, x in _columns(changes).items()}
    if changes.dates is not None:
        dates = zip(*_when(changes), strict=True)
        columns |= dict(zip(("date", "lower_date", "upper_date"), dates, strict=False))
    return {
        "format": JSON_FORMAT,
        "changes": [
            dict(zip(columns, x, strict=True)) for x in zip(*columns.values(), strict=True)
        ],
        **{name: plain(getattr(changes, name)) for name in ("pvalue", "error_rate", "level")},
        "among": list(changes.among),
        "status": Status(changes.status.item()).label,
        "fits": [to_dict(fit) for fit in _fits(changes)],
        "warnings": list(map(str, findings_of(changes))),
    }


@findings_of.register
def _findings(changes: ChangePoints) -> list[Finding]:
    whole = changes.whole
    if Status(whole.status.item()).failed:
        text = "The fit of the whole path failed, so no change was looked for."
        return [caution(text), *findings_of(whole)]
    found = whole.remembered("clustering", lambda: _clustering(changes))[:]
    if changes.is_cut_short:
        text = (
            f"The search stopped at {counted(changes.count.item(), 'change')}, but there are more."
        )
        found.append(Finding(Cause.OTHER, text=text, cure="Raise `most` (--most)."))
    seen = set()
    for number, fit in enumerate(fits := _fits(changes), 1):
        for each in findings_of(fit):
            is_failure = each.cause is Cause.STATUS and Status(fit.status.item()).failed
            if is_failure or (each.cause in _MISLEADING and each.cause not in seen):
                seen.add(each.cause)
                where = f"Stretch {number}: " if fits[1:] else ""
                found.append(each._replace(text=where + each.text))
    return found


@plot.register
def _plot(changes: ChangePoints) -> Any:
    """The data with the changes, and under them each tested parameter with its 95% interval."""
    require_single(changes, changes.count)
    if (path := changes.path) is None:
        raise ValueError("These changes no longer know their data. Find them outside `jit`.")
    states = state_names(path)[:_MOST_STATES]
    names, fits = changes.among[: MOST_STACKED - len(states)], _fits(changes)
    figure, axes = panels(len(states) + len(names), 1, height=1.9)
    rows, y = np.asarray(changes.rows), np.asarray(path.y).reshape(len(path.t), -1)
    for ax in axes:
        x = time_axis(ax, path)
        for row, lower, upper in rows:
            ax.axvspan(x[lower], x[upper], color=ALERT, alpha=0.15, linewidth=0)
            ax.axvline(x[row], color=ALERT, linewidth=1)
        ax.set_xlim(x[0], x[-1])
        ax.label_outer()
    gaps = np.flatnonzero(~np.asarray(path.mask)) + 1
    for ax, name, values in zip(axes, states, y.T, strict=False):
        line = np.insert(x, gaps, x[gaps]), np.insert(values, gaps, np.nan)
        ax.plot(*line, color=MAIN, linewidth=0.7)
        ax.set_ylabel(wrapped(name, 22))
    edges = np.repeat(x[[0, *rows[:, 0], -1]], 2)[1:-1]
    for ax, name in zip(axes[len(states) :], names, strict=True):
        index = changes.whole.names.index(name)
        values = np.array([np.asarray(fit.theta)[index] for fit in fits])
        margins = 1.96 * np.array([estimate.spread(fit)[index] for fit in fits])
        margins[np.isinf(margins)] = np.nan
        band = (np.repeat(values + side * margins, 2) for side in (-1, 1))
        ax.fill_between(edges, *band, color=MAIN, alpha=0.18, linewidth=0)
        ax.plot(edges, np.repeat(values, 2), color=MAIN)
        ax.set(ylabel=wrapped(name, 22), ylim=usual_range(values, margins))
    if len(rows):
        labels = ["change", f"its {100 * changes.level:.4g}% interval"]
        legend_above(axes[0], [axes[0].lines[0], axes[0].patches[0]], labels)
    return figure


def _clustering(changes: ChangePoints) -> list[Finding]:
    whole = changes.whole
    if (problem := whole.context) is None or not changes.count:
        return []
    scales = set(np.array(whole.names)[whole.layout.free][problem.roles()[0]].tolist())
    if not (names := tuple(name for name in changes.among if name in scales)):
        return []
    residuals = np.asarray(standardised(Fitted.on(problem.spec, problem.path, whole)))
    found = gains(residuals, np.asarray(changes.rows)[:, 0].tolist())
    if not found.clustering > max(0, found.changes - _AS_WELL):
        return []
    finding = Finding(
        Cause.CLUSTERING,
        measure=found.clustering - found.changes,
        parameters=names,
        text="Clustered volatility explains the data at least as well as these changes: a GARCH "
        f"model of the residuals lowers their BIC by {found.clustering:.0f}, and the changes "
        f"{'lower' if found.changes > 0 else 'raise'} it by {abs(found.changes):.0f}.",
        harm=f"A change in {_listed(names)} may only mark a calm or a wild period, and the "
        "p-values are too small.",
        cure='Fit the whole path with cov="hac", or test only the drift with `among` (--among).',
    )
    return [finding]


def _fits(changes: ChangePoints) -> tuple[Fit, ...]:
    return changes.fits[: int(changes.count) + 1]


def _columns(changes: ChangePoints) -> dict[str, np.ndarray]:
    require_single(changes, changes.count)
    columns: Any = {"time": changes.times, "lower": changes.lower, "upper": changes.upper}
    columns |= {"pvalue": changes.pvalues, "row": np.asarray(changes.rows)[:, 0]}
    return {name: np.asarray(x)[: int(changes.count)] for name, x in columns.items()}


def _stamps(changes: ChangePoints) -> np.ndarray | None:
    if changes.path is None or (stamps := changes.path.origin.stamps) is None:
        return None
    return stamps[np.asarray(changes.rows)]


def _when(changes: ChangePoints) -> list[list[str]]:
    """Each change, and the ends of its interval, as dates or times."""
    if changes.path is not None and changes.dates is not None:
        locate = changes.path.origin.locate
        return [[locate(row, briefly=True) for row in rows] for rows in np.asarray(changes.rows)]
    columns = _columns(changes)
    times = zip(columns["time"], columns["lower"], columns["upper"], strict=True)
    digits = 10 if changes.times.dtype == np.float64 else 7
    return [[f"{time:.{digits}g}" for time in each] for each in times]


def _table(changes: ChangePoints) -> tuple[list[str], list[list[Any]]]:
    """A row for each stretch; or for each parameter, if there are many."""
    fits, free = _fits(changes), changes.whole.layout.free
    names = [changes.whole.names[i] for i in free]
    cells = [
        [f"{np.asarray(fit.theta)[i]:.4g} ± {estimate.spread(fit)[i]:.2g}" for i in free]
        for fit in fits
    ]
    rows = [[str(k + 1), cell(fit.n.item()), *cells[k]] for k, fit in enumerate(fits)]
    table = [["stretch", "increments", *names], *rows]
    if len(names) > max(_MOST_ACROSS, len(fits)):
        table = [list(column) for column in zip(*table, strict=True)]
    return table[0], table[1:]


def _pvalue(value: Any) -> str:
    return "p < 1e-15" if value < 1e-15 else f"p = {float(value):.2g}"


def _listed(texts: Any) -> str:
    more = len(texts) - 8
    return ", ".join(texts[:8]) + (f" and {more:,} more" if more > 0 else "")
