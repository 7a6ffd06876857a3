"""What every plot shares: its figure, its colours and literal labels."""

import textwrap
from typing import Any

import numpy as np

MAIN, ALERT, MUTED = "#1f5fa8", "#d1495b", "#8a8f98"
MOST_PANELS = 120
MOST_STACKED = 12


def panels(rows: int, columns: int, *, width: float = 8.0, height: float = 3.2) -> tuple[Any, Any]:
    """A new figure, with each row `height` inches tall, and its axes in a flat array."""
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(
        rows, columns, figsize=(width, height * rows), layout="constrained", squeeze=False
    )
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
        if width / columns < 4.5:  # long numbers would overprint
            ax.locator_params(axis="x", nbins=4)
        ax.ticklabel_format(scilimits=(-3, 5))
    return figure, axes.ravel()


def one_panel(ax: Any) -> tuple[Any, Any]:
    """The caller's axes, or new ones, with their figure."""
    if ax is None:
        _, (ax,) = panels(1, 1, height=3.8)
    return ax.figure, ax


def state_panels(count: int, ax: Any) -> tuple[Any, Any]:
    """Axes for each state, since states differ in size; or the caller's, one or a list."""
    if np.ndim(ax):
        if len(ax) != count:
            raise ValueError(f"`ax` must be one Axes, or one for each of the {count} states.")
        return ax[0].figure, ax
    if ax is not None or not 1 < count <= MOST_STACKED:
        figure, ax = one_panel(ax)
        return figure, [ax] * count
    return panels(count, 1, height=2.2)


def legend_above(ax: Any, handles: Any, labels: Any = None, **options: Any) -> None:
    """In a row over the axes, where it hides no data."""
    labels = labels or [handle.get_label() for handle in handles]
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
    ax.legend(handles, labels, ncols=min(len(labels), 4), frameon=False, **place, **options)


def literal(text: str) -> str:
    """A user's text, escaped so that matplotlib does not read dollar signs as mathematics."""
    return text.replace("$", r"\$")


def wrapped(text: str, width: int) -> str:
    """A user's text in at most three lines, so that a long name leaves room for the plot."""
    return literal(textwrap.fill(text, max(width, 8), max_lines=3, placeholder="…"))


def grid_of(count: int, *, width: float = 3.0, height: float = 2.6) -> tuple[Any, Any]:
    """A figure with `count` small panels: up to three in a row, or more if there are many."""
    columns = 2 if count == 4 else min(count, max(3, round(count**0.5)))
    figure, axes = panels(-(-count // columns), columns, width=1 + width * columns, height=height)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def usual_range(x: np.ndarray, margin: np.ndarray) -> tuple[float, float] | None:
    """A range in which one wild estimate or interval does not flatten the rest."""
    if not (known := np.isfinite(x)).any():
        return None
    x, margin = x[known], np.nan_to_num(margin[known])
    low, high = np.quantile(x - margin, 0.2), np.quantile(x + margin, 0.8)
    reach = 3 * (high - low)
    low, high = max((x - margin).min(), low - reach), min((x + margin).max(), high + reach)
    return (low - 0.05 * (high - low), high + 0.05 * (high - low)) if low < high else None
