"""A figure of a study's table, drawn along one of its settings."""

from typing import Any

import numpy as np

from .._compiler.checks import check_choice, listing
from .._studies.figures import figures_of
from .._studies.outcomes import Outcomes
from .._studies.result import Study
from .axes import MUTED, grid_of, literal, wrapped
from .summary import cell

# Each figure's label, and the column of its Monte Carlo error.
FIGURES = {
    "bias": ("bias", "mean_mcse"),
    "rmse": ("root mean squared error", "rmse_mcse"),
    "coverage": ("coverage", "coverage_mcse"),
    "mean": ("mean", "mean_mcse"),
    "sd": ("standard deviation", "sd_mcse"),
}
_MARKERS = "osD^v"


def case_name(each: Outcomes, varying: list[str]) -> str:
    """Its estimator and settings. The label of a plain array is the name of a quantity instead."""
    settings = [(name, value) for name, value in each.settings if name in varying]
    parts = [x if isinstance(x, str) else f"{name} = {shown(x)}" for name, x in settings]
    return ", ".join(filter(None, [*parts, "" if each.is_statistic else each.label]))


def varying_settings(study: Study) -> list[str]:
    return [name for name, values in study.settings.items() if values[1:]]


def shown(value: Any) -> str:
    return str(value) if isinstance(value, bool) else cell(value)


def along_a_setting(study: Study, kind: str, along: str | None, names: list[str]) -> Any:
    """A panel for each parameter, and a line for each estimator and each other setting."""
    along = _chosen(study, along)
    others = [name for name in varying_settings(study) if name != along]
    lines: dict[str, dict[str, list[tuple[Any, dict[str, Any]]]]] = {name: {} for name in names}
    for each, truth in zip(study.outcomes, study.truths, strict=True):
        for column, name in enumerate(each.quantities):
            if name in lines and np.isfinite((row := figures_of(each, truth, column))[kind]):
                place = dict(each.settings)[along]
                lines[name].setdefault(case_name(each, others), []).append((place, row))
    if not (lines := {name: cases for name, cases in lines.items() if cases}):
        raise ValueError(
            f"This study has no {kind} of a parameter. Bias and error need `truth`, and coverage "
            "needs intervals too. For curves, use .table()."
        )
    places, (label, error) = study.settings[along], FIGURES[kind]
    numeric = all(type(place) in (int, float) for place in places)
    cases = list(dict.fromkeys(case for each in lines.values() for case in each))
    figure, axes = grid_of(len(lines), height=3.0)
    handles = {}
    for ax, (name, its) in zip(axes, lines.items(), strict=True):
        for case, points in its.items():
            x = np.array([place if numeric else places.index(place) for place, _ in points])
            x, rows = np.sort(x), [points[i][1] for i in np.argsort(x)]
            y, margin, truth = (np.array([row[k] for row in rows]) for k in (kind, error, "truth"))
            number = cases.index(case)
            style: Any = {
                "color": f"C{number % 10}",
                "marker": _MARKERS[(number + number // 10) % 5],
            }
            bars = np.stack([1.96 * margin] * 2)
            bars = np.minimum(bars, [y, 1 - y]) if kind == "coverage" else bars
            style |= {"markersize": 4.5, "markerfacecolor": "none", "linewidth": 1, "alpha": 0.8}
            handles[case] = ax.errorbar(x, y, bars, **style)
            if (goal := {"mean": truth, "bias": 0, "coverage": study.level}.get(kind)) is not None:
                ax.plot(x, goal + 0 * y, "--", color=MUTED, linewidth=0.8, zorder=0)
        _set_scales(ax, places, numeric, kind, [row[kind] for p in its.values() for _, row in p])
        ax.set_title(wrapped(name, 34), fontsize="medium")
        ax.set_xlabel(literal(along))
    figure.supylabel(label, fontsize="medium")
    if cases != [""]:
        columns = max(1, int(figure.get_figwidth() / (0.7 + 0.08 * max(map(len, cases)))))
        figure.set_figheight(figure.get_figheight() + 0.25 * -(-len(cases) // columns))
        entries = [handles[case] for case in cases], list(map(literal, cases))
        figure.legend(*entries, loc="outside lower center", ncols=columns, frameon=False)
    return figure


def _chosen(study: Study, along: str | None) -> str:
    if not (varying := varying_settings(study)):
        raise ValueError("This plot needs a study with a `grid`, in which some setting varies.")
    if along is None and varying[1:]:
        raise ValueError(f"`along` must name one of the settings {listing(varying)}.")
    check_choice("along", along := along or varying[0], tuple(study.settings))
    return along


def _set_scales(ax: Any, places: list[Any], numeric: bool, kind: str, values: list[float]) -> None:
    """Logarithms keep a small quantity visible beside a large one."""
    if not numeric:
        ax.set_xticks(range(len(places)), [wrapped(shown(x), 36 // len(places)) for x in places])
    elif min(places) > 0 and max(places) >= 16 * min(places):
        ax.set_xscale("log")
        if len(places) <= 5:
            ax.set_xticks(places, map(shown, places))
            ax.set_xticks([], minor=True)
    if kind in ("rmse", "sd") and min(values) > 0 and max(values) > 10 * min(values):
        ax.set_yscale("log")
