"""A figure of a study's table, drawn along one of its settings."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._compiler.checks import check_choice, listing
from .._studies.figures import figures_of
from .._studies.outcomes import Outcomes
from .._studies.result import Study
from .axes import MOST_PANELS, MUTED, grid_of, literal, wrapped
from .summary import cell

# Each figure's label, and the column of its Monte Carlo error.
FIGURES = {
    "bias": ("bias", "mean_mcse"),
    "rmse": ("root mean squared error", "rmse_mcse"),
    "coverage": ("coverage", "coverage_mcse"),
    "mean": ("mean", "mean_mcse"),
    "sd": ("standard deviation", "sd_mcse"),
    "median": ("median", "median_mcse"),
    "robust_sd": ("robust standard deviation", None),
    "power": ("share of paths rejected", "rejected_mcse"),
}
_MARKERS = "osD^v"

Points = list[tuple[Any, dict[str, Any]]]  # a setting's value, and the table's row there


class Style(NamedTuple):
    """The options of a plot that say how it is drawn."""

    sharex: bool
    sharey: bool
    nominal: bool


def case_name(each: Outcomes, varying: list[str], labelled: bool = True) -> str:
    """Its estimator and settings. The label of a plain array is the name of a quantity instead."""
    settings = [(name, value) for name, value in each.settings if name in varying]
    parts = [x if isinstance(x, str) else f"{name} = {shown(x)}" for name, x in settings]
    return ", ".join(
        filter(None, [*parts, each.label if labelled and not each.is_statistic else ""])
    )


def share(axes: Sequence[Any], style: Style) -> None:
    """Give these panels the same axes, wide enough for all."""
    for ax in axes[1:]:
        if style.sharex:
            ax.sharex(axes[0])
        if style.sharey:
            ax.sharey(axes[0])
    axes[0].autoscale_view()


def varying_settings(study: Study) -> list[str]:
    return [name for name, values in study.settings.items() if values[1:]]


def shown(value: Any) -> str:
    return str(value) if isinstance(value, bool) else cell(value)


def along_a_setting(
    study: Study,
    kind: str,
    along: str | None,
    by: str | None,
    names: list[str],
    alpha: float | None,
    style: Style,
) -> Any:
    """A panel for each parameter and value of `by`, and a line for each other case."""
    along = _chosen(study, along, by)
    lines = _lines(study, kind, along, by, names, alpha)
    places, (label, error) = study.settings[along], FIGURES[kind]
    numeric = all(type(place) in (int, float) for place in places)
    cases = list(dict.fromkeys(case for each in lines.values() for case in each))
    level = {"coverage": study.level, "power": alpha}.get(kind)
    figure, axes = grid_of(len(lines), height=3.0, width=3.0 if len(lines) > 1 else 4.0)
    handles, nominal = {}, {}
    for ax, (title, its) in zip(axes, lines.items(), strict=True):
        for case, points in its.items():
            x = np.array([place if numeric else places.index(place) for place, _ in points])
            x, rows = np.sort(x), [points[i][1] for i in np.argsort(x)]
            y, margin, truth = (
                np.array([row.get(k, 0) for row in rows]) for k in (kind, error or "", "truth")
            )
            number = cases.index(case)
            look: Any = {
                "color": f"C{number % 10}",
                "marker": _MARKERS[(number + number // 10) % 5],
            }
            bars = np.stack([1.96 * margin] * 2)
            bars = bars if level is None else np.minimum(bars, [y, 1 - y])
            look |= {"markersize": 4.5, "markerfacecolor": "none", "linewidth": 1, "alpha": 0.8}
            handles[case] = ax.errorbar(x, y, bars, **look)
            goal = {"mean": truth, "median": truth, "bias": 0}.get(kind, level)
            if style.nominal and goal is not None:
                (dashed,) = ax.plot(x, goal + 0 * y, "--", color=MUTED, linewidth=0.8, zorder=0)
                nominal = {} if level is None else {f"nominal {100 * level:g}%": dashed}
        ax.set_title(wrapped(title, 34), fontsize="medium")
        ax.set_xlabel(literal(along))
    share(axes, style)
    values = [[row[kind] for p in its.values() for _, row in p] for its in lines.values()]
    for ax, own in zip(axes, values, strict=True):
        _set_scales(ax, places, numeric, kind, np.concatenate(values) if style.sharey else own)
    figure.supylabel(label, fontsize="medium")
    if entries := {case: handles[case] for case in cases if case} | nominal:
        columns = max(1, int(figure.get_figwidth() / (0.7 + 0.08 * max(map(len, entries)))))
        figure.set_figheight(figure.get_figheight() + 0.25 * -(-len(entries) // columns))
        shown = list(entries.values()), list(map(literal, entries))
        figure.legend(*shown, loc="outside lower center", ncols=columns, frameon=False)
    return figure


def _lines(
    study: Study, kind: str, along: str, by: str | None, names: list[str], alpha: float | None
) -> dict[str, dict[str, Points]]:
    """By the title of the panel, and then by the name of the line."""
    others = [name for name in varying_settings(study) if name not in (along, by)]
    by_label = by is not None and by not in study.settings
    lines: dict[str, dict[str, Points]] = {}
    for name in names:
        for each, truth in zip(study.outcomes, study.truths, strict=True):
            if name not in each.quantities:
                continue
            row = figures_of(each, truth, each.quantities.index(name), alpha=alpha)
            row["power"] = row.get("rejected", np.nan)
            if np.isfinite(row[kind]):
                parts = name if name != "test" else "", case_name(each, [by or ""], by_label)
                panel = lines.setdefault(", ".join(filter(None, parts)), {})
                points = panel.setdefault(case_name(each, others, not by_label), [])
                points.append((dict(each.settings)[along], row))
    if not lines and kind == "power":
        raise ValueError(
            'kind="power" needs a trial that returns a test, from js.wald or js.Test, and paths on '
            "which it did not fail."
        )
    if not lines:
        raise ValueError(
            f"This study has no {kind} of a parameter. Bias and error need `truth`, and coverage "
            'needs intervals too. For tests use kind="power", and for curves .table().'
        )
    check_panels(len(lines))
    return lines


def check_panels(count: int) -> None:
    if count > MOST_PANELS:
        raise ValueError(
            f"That would be {count:,} panels, and the limit is {MOST_PANELS}. Choose some with "
            ".select(...) or `parameters`."
        )


def _chosen(study: Study, along: str | None, by: str | None) -> str:
    if not (varying := [name for name in varying_settings(study) if name != by]):
        other = "" if by is None else ", other than `by`,"
        raise ValueError(
            f"This plot needs a study with a `grid`, in which some setting{other} varies."
        )
    if by is not None:
        check_choice("by", by, [name for name in study.levels if name != along])
    if along is None and varying[1:]:
        raise ValueError(f"`along` must name one of the settings {listing(varying)}.")
    check_choice("along", along := along or varying[0], tuple(study.settings))
    return along


def _set_scales(ax: Any, places: list[Any], numeric: bool, kind: str, values: Any) -> None:
    """Logarithms keep a small quantity visible beside a large one."""
    if not numeric:
        ax.set_xticks(range(len(places)), [wrapped(shown(x), 36 // len(places)) for x in places])
    elif min(places) > 0 and max(places) >= 16 * min(places):
        ax.set_xscale("log")
        if len(places) <= 5:
            ax.set_xticks(places, map(shown, places))
            ax.set_xticks([], minor=True)
    if kind in ("rmse", "sd", "robust_sd") and min(values) > 0 and max(values) > 10 * min(values):
        ax.set_yscale("log")
    if kind == "power":
        ax.set_ylim(-0.02, 1.02)
