"""The summary, table and plot of a path."""

from typing import Any

import numpy as np

from .._model.boxes import indexed
from .._model.host import describe, plot, to_dict, to_frame
from .._model.path import Path, as_path
from .axes import MAIN, literal, one_panel
from .plain import JSON_FORMAT, plain
from .summary import Summary, cell, origin_facts

_MOST_DRAWN = 20


@describe.register
def _describe(path: Path) -> Summary:
    if path.t.ndim > 1:
        return Summary(f"A batch of paths of shape {path.t.shape[:-1]}")
    steps = np.asarray(path.dt)[np.asarray(path.mask)]
    facts = [*origin_facts(path.origin), ("Observations", cell(len(path.t)))]
    facts.append(("Increments", cell(len(steps))))
    if len(steps):
        ends = dict.fromkeys(cell(float(step)) for step in (steps.min(), steps.max()))
        facts += [("Step", " to ".join(ends)), ("Span", cell(float(steps.sum())))]
    rows = [
        [name, x[0], x[-1], np.nanmin(x), np.nanmean(x), np.nanmax(x)]
        for name, x in _series(path).items()
    ]
    header = ("series", "first", "last", "min", "mean", "max")
    return Summary("Path", facts, header, rows, path.origin.notes)


@to_frame.register
def _frame(path: Path) -> Any:
    import pandas as pd

    series, stamps = _series(as_path(path)), path.origin.stamps
    dates = {} if stamps is None else {"date": stamps}
    return pd.DataFrame(dates | series, pd.Index(np.asarray(path.t), name="t"))


@to_dict.register
def _dict(path: Path) -> dict[str, Any]:
    return {
        "format": JSON_FORMAT,
        **{name: plain(getattr(path, name)) for name in ("t", "y", "valid")},
        "covariates": {name: plain(series) for name, series in path.covariates.items()},
    }


@plot.register
def _plot(path: Path, *, ax: Any = None) -> Any:
    figure, ax = one_panel(ax)
    if path.t.ndim > 1:
        for t, y in zip(path.t[:_MOST_DRAWN], path.y[:_MOST_DRAWN], strict=True):
            ax.plot(t, y, linewidth=0.6)
        ax.set(xlabel="time", ylabel="y")
        return figure
    # A repeated time with no value breaks the line at each masked increment.
    x, gaps = time_axis(ax, path), np.flatnonzero(~np.asarray(path.mask)) + 1
    y = np.insert(np.asarray(path.y), gaps, np.nan, axis=0)
    lines = ax.plot(np.insert(x, gaps, x[gaps]), y, linewidth=0.8)
    if len(lines) > 1:
        ax.legend(lines, [f"y[{state}]" for state in range(len(lines))], frameon=False)
    else:
        lines[0].set_color(MAIN)
    ax.set_ylabel(literal(path.origin.name or "y"))
    return figure


def time_axis(ax: Any, path: Path, *, dates: bool = True) -> np.ndarray:
    """Label the horizontal axis, and return each observation's place on it."""
    origin = path.origin
    if dates and origin.stamps is not None:
        date_axis(ax)
        return origin.stamps
    ax.set_xlabel(literal(f"time ({origin.unit})" if origin.unit else "time"))
    return np.asarray(path.t)


def date_axis(ax: Any) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    ax.xaxis.set_major_locator(locator := AutoDateLocator(maxticks=8))
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def _series(path: Path) -> dict[str, np.ndarray]:
    others = {f"{k} (covariate)" if k == "y" else k: x for k, x in path.covariates.items()}
    return {
        indexed(name, index): np.asarray(series)[:, *index]
        for name, series in ({"y": path.y} | others).items()
        for index in np.ndindex(series.shape[1:])
    }
