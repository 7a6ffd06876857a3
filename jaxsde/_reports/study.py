"""The summary, tables and plot of a study."""

from collections import Counter
from typing import Any

import numpy as np

from .._model.host import describe, plot, to_dict, to_frame
from .._model.status import Status
from .._studies.outcomes import Outcomes
from .._studies.result import Study, row_names
from .axes import ALERT, MAIN, grid_of, literal
from .plain import JSON_FORMAT, counted, plain
from .summary import Summary, cell

_SHOWN = ("truth", "mean", "sd", "bias", "rmse", "coverage", "failures")
_MOST_ROWS, _MOST_PANELS = 60, 12


@describe.register
def _describe(study: Study) -> Summary:
    table = study.table()[list(_SHOWN)].dropna(axis=1, how="all")
    rows = [
        [_label(name), *(x if isinstance(x, int) else f"{x:.4g}" for x in figures)]
        for name, *figures in table[:_MOST_ROWS].itertuples()
    ]
    notes = [note for each in study.outcomes if (note := _status_note(each))]
    if len(table) > _MOST_ROWS:
        notes.append(
            f"These are the first {_MOST_ROWS} rows of `.table()`, which has {len(table)}."
        )
    return Summary("Study", [("Paths", cell(study.n_paths))], ("", *table.columns), rows, notes)


@to_frame.register
def _frame(study: Study) -> Any:
    import pandas as pd

    def of(each: Outcomes) -> Any:
        index = pd.MultiIndex.from_product(
            [range(study.n_paths), row_names(each)], names=["path", "parameter"]
        )
        figures = {name: getattr(each, name) for name in ("estimate", "stderr", "lower", "upper")}
        columns = {name: np.ravel(x) for name, x in figures.items() if x is not None}
        labels = np.array([status.label for status in Status])[each.status]
        return pd.DataFrame(columns | {"status": np.repeat(labels, len(each.names))}, index)

    frames = {each.label: of(each) for each in study.outcomes}
    return frames[""] if "" in frames else pd.concat(frames, names=["estimator"])


@to_dict.register
def _dict(study: Study) -> dict[str, Any]:
    table = study.table()
    rows = [
        {"name": _label(name)} | dict(zip(table.columns, map(plain, figures), strict=True))
        for name, *figures in table.itertuples()
    ]
    return {"format": JSON_FORMAT, "paths": study.n_paths, "level": study.level, "table": rows}


@plot.register
def _plot(study: Study) -> Any:
    """Each parameter's histograms, one for each estimator; for curves, their spread."""
    drawn: dict[str, list[tuple[Outcomes, np.ndarray, int | None]]] = {}
    for each, truth in zip(study.outcomes, study.truths, strict=True):
        if each.grid is not None:
            drawn[each.label or "curve"] = [(each, truth, None)]
            continue
        for index, name in enumerate(each.names):
            panel = each.label if name == "value" and each.label else name
            drawn.setdefault(panel, []).append((each, truth, index))
    figure, axes = grid_of(min(len(drawn), _MOST_PANELS))
    for ax, (name, parts) in zip(axes, drawn.items(), strict=False):
        for each, truth, column in parts:
            if column is None:
                _draw_curves(ax, each, truth)
            else:
                _draw_histogram(ax, each, truth[0, column], column)
        ax.set_title(literal(name), fontsize="medium")
    if len(next(iter(drawn.values()))) > 1:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _draw_histogram(ax: Any, each: Outcomes, truth: float, column: int) -> None:
    values = np.asarray(each.estimate)[:, column]
    ax.hist(values[np.isfinite(values)], 30, alpha=0.6, label=literal(each.label))
    ax.axvline(truth, color="black", linewidth=0.8)
    ax.set_yticks([])


def _draw_curves(ax: Any, each: Outcomes, truth: np.ndarray) -> None:
    grid = np.asarray(each.grid).mean(0)
    low, middle, high = np.nanquantile(each.estimate, [0.025, 0.5, 0.975], axis=0)
    ax.fill_between(grid, low, high, color=MAIN, alpha=0.18, linewidth=0)
    ax.plot(grid, middle, color=MAIN)
    ax.plot(grid, truth.mean(0), "--", color=ALERT)


def _label(name: Any) -> str:
    return " ".join(map(cell, name)) if isinstance(name, tuple) else cell(name)


def _status_note(each: Outcomes) -> str | None:
    counts = Counter(Status(code) for code in np.sort(each.status) if code)
    parts = [
        f"{counted(count, 'path')} {status.label} ({'left out' if status.failed else 'kept'})"
        for status, count in counts.items()
    ]
    return f"{each.label}{': ' * bool(each.label)}{', '.join(parts)}." if parts else None
