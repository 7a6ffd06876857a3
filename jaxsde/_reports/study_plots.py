"""The plots of a study: its estimates, their studentised errors, and a figure along a setting."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._compiler.checks import check_choice, check_type, listing
from .._data.host import plot
from .._model.status import FAILED
from .._studies.outcomes import Outcomes
from .._studies.result import Study, chosen_names
from .axes import ALERT, MAIN, MOST_PANELS, MUTED, grid_of, literal, panels, wrapped
from .study_along import (
    FIGURES,
    Style,
    along_a_setting,
    case_name,
    check_panels,
    share,
    varying_settings,
)

_MOST_HISTOGRAMS, _MOST_ACROSS = 6, 5  # cases, which are rows; and parameters, which are columns


class Sample(NamedTuple):
    """One parameter under one estimator and setting, on the paths that did not fail."""

    case: str
    parameter: str
    estimate: np.ndarray
    truth: np.ndarray
    stderr: np.ndarray | None
    is_test: bool


@plot.register
def _plot(
    study: Study,
    *,
    kind: str = "estimates",
    along: str | None = None,
    by: str | None = None,
    parameters: str | Sequence[str] | None = None,
    sharex: bool = False,
    sharey: bool = False,
    nominal: bool = True,
    alpha: float | None = None,
) -> Any:
    check_choice("kind", kind, ("estimates", "qq", *FIGURES))
    style, alpha = Style(sharex, sharey, nominal), study.nominal_size(alpha)
    for option, value in style._asdict().items():
        check_type(option, value, bool, "True or False")
    names = list(dict.fromkeys(name for each in study.outcomes for name in each.quantities))
    chosen = chosen_names(parameters, names) if parameters else names
    if kind in FIGURES:
        return along_a_setting(study, kind, along, by, chosen, alpha, style)
    if along is not None or by is not None:
        raise ValueError(f"`along` and `by` need one of these as `kind`: {listing(FIGURES)}.")
    varying = varying_settings(study)
    cases = [
        (case_name(x, varying), x, y) for x, y in zip(study.outcomes, study.truths, strict=True)
    ]
    samples = [x for case in cases for x in _samples(*case) if x.parameter in chosen]
    if kind == "qq":
        return _quantiles(samples, style)
    curves = [case for case in cases if case[1].grid is not None and not parameters]
    return _estimates(samples, curves, style)


def _samples(case: str, each: Outcomes, truth: np.ndarray) -> list[Sample]:
    found = []
    for column, name in enumerate(each.quantities):
        used = np.isfinite(each.estimate[:, column]) & ~FAILED[each.status]
        figures = (x if x is None else x[used, column] for x in (each.estimate, truth, each.stderr))
        found.append(Sample(case, name, *figures, each.is_test))  # type: ignore[arg-type, call-arg]
    return found


def _estimates(
    samples: list[Sample], curves: list[tuple[str, Outcomes, np.ndarray]], style: Style
) -> Any:
    """Each sample has an axis of its own, unless there are too many."""
    cases, names = ({x[part]: None for x in samples} for part in (0, 1))
    if len(cases) <= _MOST_HISTOGRAMS and len(samples) <= MOST_PANELS:
        figure, axes = _panels_of(samples, len(curves))
        for name in names:
            alike = [(ax, x) for ax, x in zip(axes, samples, strict=False) if x.parameter == name]
            pooled = np.concatenate([x.estimate for _, x in alike])
            for ax, sample in alike:
                _draw_histogram(ax, sample, pooled if style.sharex else sample.estimate, style)
            share([ax for ax, _ in alike], style)
    else:
        few = len(names) + len(curves) <= MOST_PANELS
        groups = [[x for x in samples if x.parameter == k] for k in names] if few else [samples]
        height = min(0.9 + 0.2 * max(map(len, groups)), 40)
        figure, axes = grid_of(len(groups) + len(curves), height=max(height, 2.6), width=4.2)
        for ax, group in zip(axes, groups, strict=False):
            _draw_ranges(ax, group, few)
        figure.supxlabel("median, with the central 50% and 95% of the paths", fontsize="small")
    for ax, curve in zip(axes[len(axes) - len(curves) :], curves, strict=True):
        _draw_curves(ax, *curve)
    if any(np.isfinite(x).any() for x in [s.truth for s in samples] + [x for *_, x in curves]):
        figure.suptitle("Estimates, with the truth in red", fontsize="medium")
    return figure


def _panels_of(samples: list[Sample], spare: int = 0) -> tuple[Any, Any]:
    """A row for each case and a column for each parameter, if that fits."""
    cases, names = (list(dict.fromkeys(x[part] for x in samples)) for part in (0, 1))
    full = [x[:2] for x in samples] == [(case, name) for case in cases for name in names]
    if full and not spare and len(cases) > 1 and 1 < len(names) <= _MOST_ACROSS:
        figure, axes = panels(len(cases), len(names), width=1 + 2.8 * len(names), height=2.2)
    else:
        figure, axes = grid_of(len(samples) + spare)
    for ax, sample in zip(axes, samples, strict=False):
        title = "\n".join(filter(None, (wrapped(sample.case, 34), wrapped(sample.parameter, 34))))
        ax.set_title(title, fontsize="medium")
    return figure, axes


def _draw_histogram(ax: Any, sample: Sample, span: np.ndarray, style: Style) -> None:
    count = 90 if style.sharex else 30  # a sample may fill only a part of a shared axis
    bins = np.linspace(0, 1, 21) if sample.is_test else np.histogram_bin_edges(span, count)
    ax.hist(sample.estimate, bins, color=MAIN, alpha=0.7)
    ax.axvline(np.mean(sample.truth) if len(sample.truth) else np.nan, color=ALERT)
    ax.set_yticks([])
    if sample.is_test:
        ax.set_xlabel("p-value")
        if style.nominal:  # under the null, p-values are uniform
            ax.axhline(len(sample.estimate) / 20, linestyle="--", color=MUTED, linewidth=0.8)


def _draw_ranges(ax: Any, samples: list[Sample], of_one_parameter: bool) -> None:
    rows, probabilities = np.arange(len(samples)), [0.025, 0.25, 0.5, 0.75, 0.975]
    ends = [np.quantile(x.estimate if len(x.estimate) else np.nan, probabilities) for x in samples]
    low, lower, middle, upper, high = np.transpose(ends)
    ax.hlines(rows, low, high, MAIN, linewidth=0.8)
    ax.hlines(rows, lower, upper, MAIN, linewidth=3)
    ax.plot(middle, rows, "o", color=MAIN, markersize=3, markerfacecolor="white")
    ax.plot([x.truth.mean() if len(x.truth) else np.nan for x in samples], rows, "|", color=ALERT)
    labels = [x.case if of_one_parameter else f"{x.case} {x.parameter}" for x in samples]
    every = 1 + len(rows) // 200
    ax.set_yticks(rows[::every], map(literal, labels[::every]), fontsize="x-small")
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.set_title(literal(samples[0].parameter) if of_one_parameter else "", fontsize="medium")


def _draw_curves(ax: Any, case: str, each: Outcomes, truth: np.ndarray) -> None:
    grid = np.asarray(each.grid).mean(0)
    low, middle, high = np.nanquantile(each.estimate, [0.025, 0.5, 0.975], axis=0)
    ax.fill_between(grid, low, high, color=MAIN, alpha=0.18, linewidth=0)
    ax.plot(grid, middle, color=MAIN)
    ax.plot(grid, truth.mean(0), "--", color=ALERT)
    ax.set_title(wrapped(case or "curve", 34), fontsize="medium")
    ax.set(xlabel="state", ylabel="median and central 95%")


def _quantiles(samples: list[Sample], style: Style) -> Any:
    """`(estimate − truth)/stderr` against the standard normal law."""
    from scipy.special import betaincinv, ndtri

    samples = [
        x for x in samples if x.stderr is not None and not np.isnan(x.truth + x.stderr).all()
    ]
    if not samples:
        raise ValueError(
            'kind="qq" needs fits or estimates with standard errors, and a study with `truth`.'
        )
    check_panels(len(samples))
    figure, axes = _panels_of(samples)
    for ax, sample in zip(axes, samples, strict=True):
        with np.errstate(divide="ignore", invalid="ignore"):
            z = (sample.estimate - sample.truth) / sample.stderr
        z = np.sort(z[np.isfinite(z) & np.isfinite(sample.stderr)])  # type: ignore[arg-type]
        ranks = np.arange(1, len(z) + 1)
        scores = ndtri((ranks - 0.5) / len(z))
        band = (ndtri(betaincinv(ranks, ranks[::-1], p)) for p in (0.025, 0.975))
        ax.plot(scores, z, ".", color=MAIN, markersize=3)
        ax.fill_between(scores, *band, color=MUTED, alpha=0.25, linewidth=0)
        ax.plot(scores, scores, color=MUTED, linewidth=0.8)
    share(axes, style)
    figure.supxlabel("normal quantile, with a pointwise 95% band", fontsize="medium")
    figure.supylabel("studentised error", fontsize="medium")
    return figure
