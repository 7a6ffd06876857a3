"""The summary, table and fan of a forecast."""

from typing import Any

import numpy as np

from .._data.dates import calendar_times
from .._data.host import describe, plot, to_dict, to_frame
from .._diagnostics.forecast import Forecast
from .._diagnostics.lost_futures import lost_futures
from .axes import MAIN, MUTED, legend_above, state_panels, wrapped
from .path import state_names, time_axis
from .plain import JSON_FORMAT, plain, require_single
from .summary import Summary, cell, origin_facts

_QUANTILES = {"2.5%": 0.025, "10%": 0.1, "25%": 0.25, "median": 0.5}
_QUANTILES |= {"75%": 0.75, "90%": 0.9, "97.5%": 0.975}
_IF_LOST = (
    "Give the model a `domain` if its coefficients need one, or take more `substeps` if it "
    "explodes."
)


@describe.register
def _describe(future: Forecast) -> Summary:
    if future.t.ndim > 1:
        return Summary(f"A batch of forecasts of shape {future.t.shape[:-1]}")
    columns = {k: x for k, x in _columns(future).items() if k.endswith((".5%", "median"))}
    table = np.column_stack([future.t, *columns.values()])
    shown = np.unique(np.linspace(0, len(table) - 1, 6).round().astype(int))
    origin = [] if future.path is None else origin_facts(future.path.origin)
    facts = [*origin, ("Simulated paths", cell(len(future.y)))]
    header, rows = ["t", *columns], table[shown].tolist()
    if dates := _dates(future):
        header, rows = ["date", *header], [[dates[i], *table[i]] for i in shown]
    lost = int(future.lost)
    warnings = [lost_futures(lost, len(future.y), _IF_LOST)] if lost else []
    return Summary("Forecast", facts, header, rows, warnings=warnings)


@to_frame.register
def _frame(future: Forecast) -> Any:
    import pandas as pd

    columns = _columns(future) | _losses(future)
    if (dates := future.dates) is not None:
        columns["date"] = dates
    return pd.DataFrame(columns, pd.Index(np.asarray(future.t), name="t"))


@to_dict.register
def _dict(future: Forecast) -> dict[str, Any]:
    columns = {"t": future.t} | _columns(future) | _losses(future)
    figures = {name: plain(column) for name, column in columns.items()}
    return (
        {"format": JSON_FORMAT} | ({"date": dates} if (dates := _dates(future)) else {}) | figures
    )


def _dates(future: Forecast) -> list[str]:
    dates = future.dates
    return [] if dates is None else [x.replace("T", " ") for x in np.datetime_as_string(dates)]


@plot.register
def _plot(future: Forecast, *, ax: Any = None) -> Any:
    """A panel for each state, unless the caller gives the axes."""
    fans, path, t = np.moveaxis(_quantiles(future), -1, 0), future.path, np.asarray(future.t)
    figure, axes = state_panels(len(fans), ax)
    dated = path is not None and future.dates is not None
    for state, (ax, levels) in enumerate(zip(axes, fans, strict=True)):
        x: Any = t
        if path is None:
            ax.set_xlabel("time")
        else:
            past, recent = time_axis(ax, path, dates=dated), path.t >= t[0] - 3 * (t[-1] - t[0])
            y = np.asarray(path.y).reshape(len(past), -1)
            if y.shape[1] == len(fans):
                ax.plot(past[recent], y[recent, state], color=MUTED, linewidth=0.8)
                ax.set_ylabel(wrapped(state_names(path)[state], 32))
            x = calendar_times(path, t) if dated else t
        for low, high in zip(levels[:3], levels[:3:-1], strict=True):
            band = ax.fill_between(x, low, high, color=MAIN, alpha=0.16, linewidth=0)
        (median,) = ax.plot(x, levels[3], color=MAIN)
    title = f"{lost:,} of {len(future.y):,} futures lost" if (lost := int(future.lost)) else None
    labels = ["median", "50%, 80% and 95% of the futures"]
    legend_above(axes[0], [median, band], labels, title=title)
    return figure


def _quantiles(future: Forecast) -> np.ndarray:
    """By level, time and state."""
    require_single(future, np.asarray(future.t)[..., 0])
    y = np.where(np.isfinite(future.y), future.y, np.nan).reshape(*future.y.shape[:2], -1)
    all_lost = np.isnan(y).all(0)  # of which NumPy would warn
    quantiles = np.nanquantile(np.where(all_lost, 0, y), list(_QUANTILES.values()), axis=0)
    return np.where(all_lost, np.nan, quantiles)


def _losses(future: Forecast) -> dict[str, np.ndarray]:
    """The futures left out at each time, if any are."""
    lost = (~np.isfinite(future.y)).reshape(*future.y.shape[:2], -1).any(2).sum(0)
    return {"lost": lost} if lost.any() else {}


def _columns(future: Forecast) -> dict[str, np.ndarray]:
    """For a state that was read as a logarithm, in its own units too."""
    quantiles = _quantiles(future)
    states = enumerate(np.moveaxis(quantiles, -1, 0))
    each = {f"y[{state}] " if future.y.ndim > 2 else "": levels for state, levels in states}
    with np.errstate(over="ignore"):
        for state, name in ({} if future.path is None else future.path.origin.logged).items():
            each[f"{name} "] = np.exp(quantiles[..., state])
    return {
        prefix + name: values
        for prefix, levels in each.items()
        for name, values in zip(_QUANTILES, levels, strict=True)
    }
