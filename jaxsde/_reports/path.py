"""The summary, table and plot of a path."""

import math
from typing import Any

import numpy as np

from .._data.host import describe, plot, to_dict, to_frame
from .._data.path import MISSING, Path, as_path
from .._model.boxes import indexed
from .axes import MAIN, legend_above, literal, state_panels, wrapped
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
        if not name.startswith(MISSING)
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
    """A panel for each state, unless the caller gives the axes."""
    if path.t.ndim > 1:
        ys = np.asarray(path.y).reshape(
            -1, path.t.shape[-1], math.prod(path.y.shape[path.t.ndim :])
        )
        figure, axes = state_panels(ys.shape[-1], ax)
        for state, ax in enumerate(axes):
            times = np.asarray(path.t).reshape(ys.shape[:2])[:_MOST_DRAWN]
            ax.plot(times.T, ys[:_MOST_DRAWN, :, state].T, linewidth=0.6)
            ax.set(xlabel="time", ylabel=f"y[{state}]" if axes[0] is not axes[-1] else "y")
        return figure
    names = state_names(path)
    figure, axes = state_panels(len(names), ax)
    shared = len(names) > 1 and axes[0] is axes[1]
    # A repeated time with no value breaks the line at each masked increment.
    gaps = np.flatnonzero(~np.asarray(path.mask)) + 1
    y = np.insert(np.asarray(path.y).reshape(len(path.t), -1), gaps, np.nan, axis=0)
    # The line goes on across a row that lacks this coordinate, which may be every other row.
    drawn = np.insert(~np.isnan(np.asarray(path.y).reshape(len(path.t), -1)), gaps, True, axis=0)
    for state, (ax, name) in enumerate(zip(axes, names, strict=True)):
        x, colour = time_axis(ax, path), f"C{state}" if shared else MAIN
        line = np.insert(x, gaps, x[gaps])[drawn[:, state]], y[drawn[:, state], state]
        ax.plot(*line, color=colour, linewidth=0.8, label=wrapped(name, 32))
        ax.set_ylabel(wrapped((path.origin.name or "y") if shared else name, 32))
    if shared and len(names) <= 10:
        legend_above(ax, ax.lines[-len(names) :])
    return figure


def state_names(path: Path) -> list[str]:
    """As the columns were called, if the path was read."""
    origin, count = path.origin, math.prod(path.y.shape[1:])
    if count == 1:
        return [origin.name or "y"]
    unnamed = [f"y[{state}]" for state in range(count)]
    return list(origin.columns) if len(origin.columns) == count else unnamed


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

    ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=8))
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def _series(path: Path) -> dict[str, np.ndarray]:
    others = {f"{k} (covariate)" if k == "y" else k: x for k, x in path.covariates.items()}
    return {
        indexed(name, index): np.asarray(series)[:, *index]
        for name, series in ({"y": path.y} | others).items()
        for index in np.ndindex(series.shape[1:])
    }
