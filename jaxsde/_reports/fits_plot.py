"""The estimates of many series: over time, by name, or as histograms."""

import re
from statistics import NormalDist
from typing import Any

import numpy as np

from .._compiler.checks import check_between
from .._data.host import plot
from .._model.status import FAILED, Status
from .._studies.fits import Fits
from .axes import ALERT, MAIN, MOST_PANELS, grid_of, legend_above, literal, panels, usual_range
from .estimate import spread
from .fits import label
from .path import date_axis

_MOST_NAMED, _MOST_ACROSS, _LONGEST_NAME, _MOST_LINES = 40, 5, 30, 10


@plot.register
def _plot(fits: Fits, *, level: float = 0.95) -> Any:
    """A panel for each free parameter. What failed or is not identified is left out."""
    check_between("level", level, 0, 1)
    free, failed = fits.layout.free[:MOST_PANELS], FAILED[fits.status]
    theta = np.where(failed[:, None], np.nan, fits.theta)[:, free].T
    margins = NormalDist().inv_cdf((1 + level) / 2) * spread(fits)[:, free].T
    theta[np.isinf(margins)] = np.nan
    margins[np.isinf(margins)] = np.nan
    names, doubtful = [literal(fits.names[i]) for i in free], fits.status != Status.CONVERGED
    title = f"Estimates with {100 * level:g}% intervals"
    if (times := _windows(fits)) is not None:
        figure = _over_time(*times, names, theta, margins, doubtful)
    elif len(fits) <= _MOST_NAMED:
        figure = _by_name(fits, names, theta, margins, doubtful)
    else:
        figure, title = _histograms(names, theta), f"Estimates of {len(fits):,} series"
    if (doubtful & ~failed).any() and (times is not None or len(fits) <= _MOST_NAMED):
        title += "; red if the status calls for care"
    figure.suptitle(
        f"{title}; {failed.sum():,} failed" if failed.any() else title, fontsize="medium"
    )
    return figure


def _windows(fits: Fits) -> tuple[np.ndarray, np.ndarray] | None:
    """If the names are those of windows: when each ends, and the series that it is cut from."""
    if all(isinstance(name, float) for name in fits.series):
        return np.array(fits.series), np.full(len(fits), "")
    owners, _, ends = zip(*(str(name).rpartition("/") for name in fits.series), strict=True)
    if len(set(owners)) > min(_MOST_LINES, max(len(fits) / 2, 1)):
        return None
    try:
        if all(re.fullmatch(r"\d{4}-\d\d-\d\d( [\d:.]+)?", end) for end in ends):
            return np.array(ends, "datetime64[us]"), np.array(owners)
        timed = all(owners) and all("." in end for end in ends)
        return (np.array(ends, float), np.array(owners)) if timed else None
    except ValueError:
        return None


def _over_time(
    times: Any, owners: Any, names: list[str], theta: Any, margins: Any, doubtful: Any
) -> Any:
    figure, axes = panels(len(names), 1, height=2.0 if names[1:] else 3.2)
    order, series = np.argsort(times), list(dict.fromkeys(owners.tolist()))
    for ax, name, x, margin in zip(axes, names, theta, margins, strict=True):
        for number, owner in enumerate(series):
            own, colour = order[owners[order] == owner], f"C{number}" if series[1:] else MAIN
            band = (x - margin)[own], (x + margin)[own]
            ax.fill_between(times[own], *band, color=colour, alpha=0.2 / len(series) ** 0.5, lw=0)
            ax.plot(times[own], x[own], ".-", color=colour, lw=1, ms=2, label=literal(owner))
        ax.plot(times[doubtful], x[doubtful], ".", color=ALERT, markersize=4)
        ax.set(ylabel=name, ylim=usual_range(x, margin))
        if times.dtype.kind == "M":
            date_axis(ax)
    if series[1:]:
        legend_above(axes[0], axes[0].lines[: len(series)])
    axes[-1].set_xlabel("end of the window")
    return figure


def _by_name(fits: Fits, names: list[str], theta: Any, margins: Any, doubtful: Any) -> Any:
    across, height = min(len(names), _MOST_ACROSS), 1.3 + 0.25 * len(fits)
    figure, axes = panels(-(-len(names) // across), across, width=2 + 2.4 * across, height=height)
    for spare in axes[len(names) :]:
        spare.remove()
    rows, colours = np.arange(len(fits)), np.where(doubtful, ALERT, MAIN).tolist()
    for ax, name, x, margin in zip(axes, names, theta, margins, strict=False):
        ax.hlines(rows, x - margin, x + margin, colours, linewidth=1)
        ax.scatter(x, rows, 16, colours)
        ax.set(xlabel=name, xlim=usual_range(x, margin), ylim=(len(rows) - 0.5, -0.5), yticks=[])
    texts = (label(name) for name in fits.series)
    short = [x if len(x) <= _LONGEST_NAME else x[: _LONGEST_NAME - 1] + "…" for x in texts]
    for ax in axes[: len(names) : across]:
        ax.set_yticks(rows, list(map(literal, short)))
    return figure


def _histograms(names: list[str], theta: Any) -> Any:
    figure, axes = grid_of(len(names))
    for ax, name, x in zip(axes, names, theta, strict=True):
        x, limits = x[np.isfinite(x)], usual_range(x, np.zeros_like(x))
        limits = limits and (max(limits[0], x.min()), min(limits[1], x.max()))
        beyond = 0 if limits is None else np.sum((x < limits[0]) | (x > limits[1]))
        ax.hist(x, 40, limits, color=MAIN)
        ax.set_xlabel(f"{name} ({beyond:,} lie outside)" if beyond else name)
    axes[0].set_ylabel("series")
    return figure
