"""The summary, table and plot of hidden states."""

from typing import Any

import numpy as np

from .._data.host import describe, plot, to_dict, to_frame
from .._diagnostics.smooth import Smoothed
from .._model.boxes import indexed
from .._model.domain import WHOLE_LINE, limits
from ..models._several import state_meanings
from .axes import MAIN, MUTED, literal, one_panel, panels
from .path import time_axis
from .plain import JSON_FORMAT, plain, require_single
from .summary import Summary, cell

_BAND = 1.959964


@describe.register
def _describe(states: Smoothed) -> Summary:
    if states.t.ndim > 1:
        return Summary(f"A batch of smoothed states of shape {states.t.shape[:-1]}")
    rows = [
        [name, np.nanmin(mean), np.nanmax(mean), np.nanmedian(sd), mean[-1], sd[-1]]
        for name, (mean, sd) in _each(states).items()
    ]
    header = ("state", "min", "max", "typical s.d.", "last", "its s.d.")
    return Summary("Hidden states", [("Times", cell(len(states.t)))], header, rows)


@to_frame.register
def _frame(states: Smoothed) -> Any:
    import pandas as pd

    stamps = None if states.path is None else states.path.origin.stamps
    columns = {} if stamps is None else {"date": stamps}
    for name, pair in _each(states).items():
        prefix = f"{name} " if states.mean.ndim > 1 else ""
        columns |= {f"{prefix}mean": pair[0], f"{prefix}sd": pair[1]}
    return pd.DataFrame(columns, pd.Index(np.asarray(states.t), name="t"))


@to_dict.register
def _dict(states: Smoothed) -> dict[str, Any]:
    return {"format": JSON_FORMAT} | {k: plain(getattr(states, k)) for k in ("t", "mean", "sd")}


@plot.register
def _plot(states: Smoothed, *, ax: Any = None) -> Any:
    each, path = _each(states), states.path
    readings = _readings(states, each)
    apart = [name for name in readings if name not in each]
    if ax is not None and len(each) + len(apart) > 1:
        raise ValueError("This plot has a panel for each state, so it takes no `ax`.")
    if ax is None:
        figure, axes = panels(len(apart) + len(each), 1, height=3.4 if len(each) == 1 else 2.3)
    else:
        figure, *axes = one_panel(ax)
    model = None if states._model.value is None else states._model.value[0]
    meanings = dict(zip(each, state_meanings(model), strict=False))
    ends = limits(WHOLE_LINE if model is None else model.domain, states.mean.shape[1:])
    domains = dict(zip(each, np.reshape(ends, (2, -1)).T, strict=True))
    gaps = np.flatnonzero([] if path is None else ~np.asarray(path.mask)) + 1
    for ax, name in zip(axes, [*apart, *each], strict=True):
        x = np.asarray(states.t) if path is None else time_axis(ax, path)
        if name in readings:
            ax.plot(x, readings[name][0], ".", color=MUTED, markersize=2.5, label="readings")
        x = np.insert(x, gaps, x[gaps])
        if name in each:
            mean, sd = (np.insert(part, gaps, np.nan) for part in each[name])
            band = np.clip([mean - _BAND * sd, mean + _BAND * sd], *domains[name])
            ax.fill_between(x, *band, color=MAIN, alpha=0.22, linewidth=0, label="95% band")
        else:
            mean = np.insert(readings[name][1], gaps, np.nan)
        ax.plot(x, mean, color=MAIN, linewidth=1, label="smoothed")
        ax.set_ylabel(literal(meanings.get(name, name)))
    for ax in axes[:-1]:
        ax.set_xlabel("")
    axes[0].legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
    return figure


def _each(states: Smoothed) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    require_single(states, np.asarray(states.t)[..., 0])
    mean, sd = np.asarray(states.mean), np.asarray(states.sd)
    return {indexed("y", at): (mean[:, *at], sd[:, *at]) for at in np.ndindex(mean.shape[1:])}


def _readings(states: Smoothed, each: dict[str, Any]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each coordinate with its fitted values, under the name of its state if it reads just one."""
    if states.path is None:
        return {}
    seen = np.asarray(states.path.y)
    fitted, found = np.asarray(states.fitted).reshape(seen.shape), {}
    for at in np.ndindex(seen.shape[1:]):
        same = [k for k, (mean, _) in each.items() if np.array_equal(mean, fitted[:, *at], True)]
        name = next((k for k in same if k not in found), indexed("reading", at))
        found[name] = seen[:, *at], fitted[:, *at]
    return found
