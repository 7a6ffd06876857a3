"""The summary and tables of a study."""

from collections import Counter
from typing import Any

import numpy as np

from .._data.host import describe, to_dict, to_frame
from .._data.notes import counted
from .._model.status import Status
from .._studies.figures import few_make_the_rmse
from .._studies.outcomes import Outcomes
from .._studies.result import Study, row_names
from .plain import JSON_FORMAT, plain
from .study_along import shown
from .summary import Summary, cell

_SHOWN = "truth mean median sd robust_sd bias rmse coverage rejected rejected_mcse failures".split()  # noqa: SIM905
_MOST_ROWS, _MOST_NOTES = 60, 20


@describe.register
def _describe(study: Study) -> Summary:
    whole, count = study.table(), len(study.settings)
    cases = [(each, name) for each in study.outcomes for name in row_names(each)]
    wild = [
        (*case, row)
        for case, row in zip(cases, whole.to_dict("records"), strict=True)
        if few_make_the_rmse(row)
    ]
    table = whole.filter(_SHOWN).dropna(axis=1, how="all")
    if not wild:
        table = table.drop(columns=["median", "robust_sd"], errors="ignore")
    rows = [
        [
            *map(shown, name[:count] if count else ()),
            _label(name[count:] if count else name),
            *(x if isinstance(x, int) or np.isnan(x) else f"{x:.4g}" for x in figures),
        ]
        for name, *figures in table[:_MOST_ROWS].itertuples()
    ]
    notes = [note for each in study.outcomes if (note := _status_note(each))]
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = ["`.table()` counts the failed and flagged paths of the other cases."]
    notes += _rmse_notes(wild)
    if len(table) > _MOST_ROWS:
        notes.append(
            f"These are the first {_MOST_ROWS} rows of `.table()`, which has {len(table)}."
        )
    header = (*study.settings, "", *table.columns)
    facts = [("Paths", cell(study.n_paths))]
    if (alpha := study.nominal_size()) is not None:
        facts.append(("Tests", f"at the {100 * alpha:g}% level"))
    warnings = [
        f"{_prefix(each)}Some p-values lie outside 0 to 1. Give js.Test a p-value, not a statistic."
        for each in study.outcomes
        if each.is_test and np.any(np.abs(each.estimate - 0.5) > 0.5 + 1e-6)
    ]
    return Summary("Study", facts, header, rows, notes, warnings[:1])


def _rmse_notes(wild: list[tuple[Outcomes, Any, dict[str, Any]]]) -> list[str]:
    notes = [
        f"{_prefix(each)}Half the squared error of {cell(name)} comes from "
        f"{int(row['rmse_paths']):,} of {row['paths']:,} paths."
        for each, name, row in wild[:_MOST_NOTES]
    ]
    advice = (
        "Where a few paths make the RMSE, the mean, s.d. and RMSE and their Monte Carlo errors are "
        "unreliable: read `median` and `robust_sd`. `.table()` counts those paths as `rmse_paths`."
    )
    return [*notes, advice] if notes else []


@to_frame.register
def _frame(study: Study) -> Any:
    import pandas as pd

    def of(each: Outcomes) -> Any:
        index = pd.MultiIndex.from_product(
            [range(study.n_paths), row_names(each)], names=["path", "parameter"]
        )
        figures = {name: getattr(each, name) for name in ("estimate", "stderr", "lower", "upper")}
        figures = {"pvalue": each.estimate} if each.is_test else figures
        columns = {name: np.ravel(x) for name, x in figures.items() if x is not None}
        labels = np.array([status.label for status in Status])[each.status]
        return pd.DataFrame(columns | {"status": np.repeat(labels, len(each.names))}, index)

    if not (levels := study.levels):
        return of(study.outcomes[0])
    frames = {study.key_of(each): of(each) for each in study.outcomes}
    return pd.concat(frames, names=levels)


@to_dict.register
def _dict(study: Study) -> dict[str, Any]:
    table, settings, rows = study.table(), list(study.settings), []
    for name, *figures in table.itertuples():
        row: dict[str, Any] = {"name": _label(name[len(settings) :] if settings else name)}
        if settings:
            row["settings"] = dict(zip(settings, name, strict=False))
        rows.append(row | dict(zip(table.columns, map(plain, figures), strict=True)))
    return {"format": JSON_FORMAT, "paths": study.n_paths, "level": study.level, "table": rows}


def _label(name: Any) -> str:
    return " ".join(map(cell, name)) if isinstance(name, tuple) else cell(name)


def _status_note(each: Outcomes) -> str | None:
    counts = Counter(Status(code) for code in np.sort(each.status) if code)
    parts = [
        f"{counted(count, 'path')} {status.label} ({'left out' if status.failed else 'kept'})"
        for status, count in counts.items()
    ]
    return f"{_prefix(each)}{', '.join(parts)}." if parts else None


def _prefix(each: Outcomes) -> str:
    case = ", ".join(filter(None, [*(f"{k} = {shown(x)}" for k, x in each.settings), each.label]))
    return f"{case}: " if case else ""
