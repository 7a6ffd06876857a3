"""The summary, table and fan of a forecast."""

from typing import Any

import numpy as np

from .._diagnostics.forecast import Forecast
from .._model.host import describe, plot, to_dict, to_frame
from .axes import MAIN, MUTED, literal, one_panel
from .path import time_axis
from .plain import JSON_FORMAT, plain, require_single
from .summary import Summary, cell

_QUANTILES = {"2.5%": 0.025, "10%": 0.1, "25%": 0.25, "median": 0.5}
_QUANTILES |= {"75%": 0.75, "90%": 0.9, "97.5%": 0.975}


@describe.register
def _describe(future: Forecast) -> Summary:
    if future.t.ndim > 1:
        return Summary(f"A batch of forecasts of shape {future.t.shape[:-1]}")
    columns = {k: x for k, x in _columns(future).items() if k.endswith((".5%", "median"))}
    table = np.column_stack([future.t, *columns.values()])
    shown = np.unique(np.linspace(0, len(table) - 1, 6).round().astype(int))
    facts = [("Simulated paths", cell(len(future.y)))]
    return Summary("Forecast", facts, ("t", *columns), table[shown].tolist())


@to_frame.register
def _frame(future: Forecast) -> Any:
    import pandas as pd

    return pd.DataFrame(_columns(future), pd.Index(np.asarray(future.t), name="t"))


@to_dict.register
def _dict(future: Forecast) -> dict[str, Any]:
    columns = {"t": future.t} | _columns(future)
    return {"format": JSON_FORMAT} | {name: plain(column) for name, column in columns.items()}


@plot.register
def _plot(future: Forecast, *, ax: Any = None) -> Any:
    figure, ax = one_panel(ax)
    t = np.asarray(future.t)
    if (path := future.path) is not None:
        past = time_axis(ax, path, dates=False)
        recent = past >= t[0] - 3 * (t[-1] - t[0])
        ax.plot(past[recent], np.asarray(path.y)[recent], color=MUTED, linewidth=0.8)
        ax.set_ylabel(literal(path.origin.name or "y"))
    for levels in np.moveaxis(_quantiles(future), -1, 0):
        for low, high in zip(levels[:3], levels[:3:-1], strict=True):
            band = ax.fill_between(t, low, high, color=MAIN, alpha=0.16, linewidth=0)
        (median,) = ax.plot(t, levels[3], color=MAIN)
    ax.legend([median, band], ["median", "50%, 80% and 95% of the futures"], frameon=False)
    return figure


def _quantiles(future: Forecast) -> np.ndarray:
    """By level, time and state."""
    require_single(future, future.t[..., 0])
    y = np.asarray(future.y)
    return np.quantile(y.reshape(*y.shape[:2], -1), list(_QUANTILES.values()), axis=0)


def _columns(future: Forecast) -> dict[str, np.ndarray]:
    quantiles = _quantiles(future)
    return {
        (f"y[{state}] {name}" if future.y.ndim > 2 else name): values[:, state]
        for state in range(quantiles.shape[-1])
        for name, values in zip(_QUANTILES, quantiles, strict=True)
    }
