"""The summary, table and plot of each series' own values, and what a population adds to a fit's."""

from typing import Any

import numpy as np

from .._data.finding import Cause, Finding
from .._data.host import describe, plot, to_dict, to_frame
from .._inference.effects import Effects
from .._inference.result import Estimate
from .._model.status import Status
from .axes import MAIN, grid_of, literal, one_panel
from .plain import JSON_FORMAT, plain, require_single
from .summary import Summary, cell

_MOST_ROWS, _MOST_LABELS, _BAND = 30, 40, 1.959964


@describe.register
def _describe(effects: Effects) -> Summary:
    if effects.values.ndim > 2:
        return Summary(f"A batch of tables of effects of shape {effects.values.shape[:-2]}")
    columns = _columns(effects)
    rows = zip(map(str, effects.series[:_MOST_ROWS]), *columns.values(), strict=False)
    note = f"The table shows the first {_MOST_ROWS}; .to_frame() gives them all."
    return Summary(
        "Each series' own values",
        [("Series", cell(len(effects)))],
        ("series", *columns),
        list(rows),
        [note] if len(effects) > _MOST_ROWS else [],
    )


@to_frame.register
def _frame(effects: Effects) -> Any:
    import pandas as pd

    return pd.DataFrame(_columns(effects), pd.Index(effects.series, name="series"))


@to_dict.register
def _dict(effects: Effects) -> dict[str, Any]:
    columns = {name: plain(column) for name, column in _columns(effects).items()}
    return {"format": JSON_FORMAT, "series": list(effects.series), "columns": columns}


@plot.register
def _plot(effects: Effects, *, ax: Any = None) -> Any:
    columns, count, labelled = _columns(effects), len(effects), len(effects) <= _MOST_LABELS
    if ax is None:
        height = max(2.6, 1 + 0.18 * count) if labelled else 4.0
        figure, axes = grid_of(len(effects.names), width=4.0, height=height)
    elif len(effects.names) > 1:
        raise ValueError("This plot has a panel for each parameter, so it takes no `ax`.")
    else:
        figure, *axes = one_panel(ax)
    for ax, name in zip(axes, effects.names, strict=True):
        order, ranks = np.argsort(columns[name]), np.arange(1, count + 1)
        values, margins = columns[name][order], _BAND * columns[f"{name}_sd"][order]
        width = min(1.5, 180 / count)
        ax.hlines(
            ranks, values - margins, values + margins, MAIN, alpha=0.4, linewidth=max(width, 0.1)
        )
        ax.plot(values, ranks, "o", color=MAIN, markersize=4 if labelled else 1.5)
        ax.set_xlabel(f"{literal(name)}, give or take 1.96 s.d.")
        if labelled:
            ax.set_yticks(ranks, [literal(str(effects.series[row])[:24]) for row in order])
        else:
            ax.set_ylabel("series, in order of their value")
    return figure


def _columns(effects: Effects) -> dict[str, np.ndarray]:
    require_single(effects, np.empty(effects.values.shape[:-2]))
    return {name: np.asarray(column) for name, column in effects.columns.items()}


def population_facts(fit: Estimate) -> list[tuple[str, str]]:
    if (effects := getattr(fit, "_effects", None)) is None:
        return []
    return [("Own values", f"{', '.join(effects.names)}, in each of {len(effects):,} series")]


def population_notes(fit: Estimate) -> list[str]:
    """What the parameters of the effects' law mean."""
    if fit.context is None or (random := fit.context.model.random) is None:
        return []
    notes = [
        f"{effect.name} is the median of the series' values, and {effect.named('sd')} is the s.d. "
        "of their logarithms."
        for effect in random.drawn
        if effect.is_log
    ]
    if random.first:
        links = [name for name in random.first if not name.startswith("first_")]
        notes.append(
            "first_mean and first_sd describe the series' first values."
            + (f" Their correlation with the own values is in {', '.join(links)}." if links else "")
        )
    return notes


def no_error_in(fit: Estimate, usual: Finding) -> Finding:
    """Short series can miss a real error altogether, which then passes for noise and reversion."""
    if getattr(fit, "_effects", None) is None:
        return usual
    return usual._replace(
        harm="Short series can hide a real error. With five series or more for each parameter, the "
        "other intervals allow for that. With fewer, those of the diffusion and the rate can be "
        "far too narrow."
    )


def spread_on_a_bound(fit: Estimate) -> Finding | None:
    """If spreads of zero and correlations of ±1 are all that lies on a bound."""
    if fit.context is None or (random := fit.context.model.random) is None:
        return None
    layout = fit.layout
    theta, (low, high) = np.asarray(fit.theta)[layout.free], layout.box
    entries = layout.spread(entry.name for entry in layout.entries)[layout.free]
    held = list(dict.fromkeys(entries[(theta <= low) | (theta >= high)].tolist()))
    if fit.status.item() != Status.ON_BOUND or not {*held} <= {*random.added}:
        return None
    if still := [effect for effect in random.drawn if effect.named("sd") in held]:
        names = " and ".join(effect.name for effect in still)
        return Finding(
            Cause.NO_SPREAD,
            parameters=tuple(effect.named("sd") for effect in still),
            text=f"The spread of {names} is estimated at zero: the data show no sign of any.",
            harm="The other estimates stand.",
            cure='fit.confint(method="profile") says how large it could be.',
        )
    cure = "js.spread_test says whether the series differ at all."
    if {*held} & {*random.first}:
        cure += ' If they began in their stationary law, initial="stationary" is more precise.'
    return Finding(
        Cause.NO_SPREAD,
        parameters=tuple(held),
        text=f"The correlation {', '.join(held)} is estimated at ±1, as often happens when the "
        "series are short, few or alike.",
        harm="The estimates stand, but their intervals are rough.",
        cure=cure,
    )
