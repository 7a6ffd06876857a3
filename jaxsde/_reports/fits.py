"""The table, summary and warnings of the fits of many series."""

import csv
import io
import re
from typing import Any

import numpy as np

from .._data.finding import Cause, Finding, caution
from .._data.host import describe, findings_of, to_dict, to_frame
from .._inference.result import Fit
from .._model.status import FAILED, Status
from .._studies.fits import Fits
from . import estimate
from .plain import JSON_FORMAT, plain
from .summary import Summary, cell

_MOST_ROWS, _MOST_KINDS = 60, 20


@describe.register
def _describe(fits: Fits) -> Summary:
    each, stderr, first = _by_series(fits), estimate.spread(fits), next(fits.values())
    numbers = {kind: number for number, kind in enumerate(_by_kind(each), 1)}
    free, notes = fits.layout.free, list(fits.notes)
    rows = [
        [
            label(fits.series[row]),
            int(fits.n[row]),
            *(float(x[row, i]) for i in free for x in (fits.theta, stderr)),
            Status(int(fits.status[row])).label,
            ", ".join(str(numbers[_kind(finding)]) for finding in each[row]),
        ]
        for row in range(min(len(fits), _MOST_ROWS))
    ]
    if len(rows) < len(fits):
        notes.append(f"The table shows the first {len(rows)}; .to_frame() or --csv gives them all.")
    warnings = [f"({number}) {finding}" for number, finding in enumerate(_findings(fits), 1)]
    header = (
        "series",
        "n",
        *(x for i in free for x in (fits.names[i], "s.e.")),
        "status",
        "warnings",
    )
    return Summary(
        estimate.title(first, "Fits"), _facts(fits, first), header, rows, notes, warnings
    )


def _facts(fits: Fits, first: Fit) -> list[tuple[str, str]]:
    counts = estimate.status_counts(fits)
    facts = [
        ("Series", cell(len(fits))),
        ("Status", ", ".join(f"{count:,} {status}" for status, count in counts.items())),
    ]
    own = dict(estimate.facts(first))
    if any(len(np.unique(x[~np.isnan(x)])) > 1 for x in fits.settings.values()):
        own["Likelihood"] = own["Likelihood"].partition(",")[0] + ", tuned for each series"
    facts += [(name, own[name]) for name in ("Time unit", "Likelihood") if name in own]
    held = [i for i in range(len(fits.names)) if i not in fits.layout.free]
    if held and not FAILED[fits.status].all():
        theta = fits.theta[np.argmin(FAILED[fits.status])]
        facts.append(("Fixed", ", ".join(f"{fits.names[i]} = {theta[i]:g}" for i in held)))
    return facts


@findings_of.register
def _findings(fits: Fits) -> list[Finding]:
    """The first of each kind, with the number of the others."""
    examples = []
    for (row, first), *rest in list(_by_kind(_by_series(fits)).values())[:_MOST_KINDS]:
        others = f" (and likewise {len(rest):,} more)" if rest else ""
        text = f"Series {label(fits.series[row])!r}{others}: {first.text}"
        examples.append(first._replace(text=text))
    return examples


def _by_series(fits: Fits) -> list[list[Finding]]:
    """After `load` or `jit`, only their words are left."""
    context = fits._context.value
    return context.findings if context else [list(map(caution, texts)) for texts in fits.warnings]


def _by_kind(each: list[list[Finding]]) -> dict[Any, list[tuple[int, Finding]]]:
    kinds: dict[Any, list[tuple[int, Finding]]] = {}
    for row, findings in enumerate(each):
        for finding in findings:
            kinds.setdefault(_kind(finding), []).append((row, finding))
    return kinds


def _kind(finding: Finding) -> Any:
    """If it has only words, the first few, without the figures of one series."""
    if finding.cause is not Cause.OTHER:
        return finding.cause, finding.label
    return " ".join(re.findall(r"[^\W\d]+", finding.text.partition(":")[0])[:6])


def label(name: Any) -> str:
    return f"{name:.10g}" if isinstance(name, float) else " ".join(str(name).split())


def _columns(fits: Fits) -> dict[str, list[Any]]:
    columns, stderr = {}, estimate.spread(fits)
    for i, name in enumerate(fits.names):
        columns[name], columns[f"{name}_stderr"] = fits.theta[:, i].tolist(), stderr[:, i].tolist()
    others = {
        **{name: x.tolist() for name, x in fits.settings.items()},
        "n": fits.n.tolist(),
        "loglik": fits.loglik.tolist(),
        "status": [Status(code).label for code in fits.status.tolist()],
        "warnings": [" ".join(texts) for texts in fits.warnings],
    }
    # A parameter keeps its name, even if that is n.
    return columns | {f"fit_{k}" if k in columns else k: x for k, x in others.items()}


@to_frame.register
def _frame(fits: Fits) -> Any:
    import pandas as pd

    return pd.DataFrame(_columns(fits), pd.Index(fits.series, name="series", tupleize_cols=False))


@to_dict.register
def _dict(fits: Fits) -> dict[str, Any]:
    problem = next(fits.values()).context
    theta, stderr, loglik = plain(fits.theta), plain(estimate.spread(fits)), plain(fits.loglik)
    settings = {name: plain(x) for name, x in fits.settings.items()}
    each = [
        {
            "series": name if isinstance(name, int | float) else str(name),
            "params": dict(zip(fits.names, theta[row], strict=True)),
            "stderr": dict(zip(fits.names, stderr[row], strict=True)),
            "settings": {setting: x[row] for setting, x in settings.items()},
            "loglik": loglik[row],
            "status": Status(int(fits.status[row])).label,
            "n": int(fits.n[row]),
            "warnings": list(fits.warnings[row]),
        }
        for row, name in enumerate(fits.series)
    ]
    return {
        "format": JSON_FORMAT,
        "model": None if problem is None else problem.model.name,
        "likelihood": fits.likelihood,
        "notes": list(fits.notes),
        "fits": each,
    }


def as_csv(fits: Fits) -> str:
    """Text is quoted, numbers are not, and no cell is a formula to a spreadsheet."""

    def safe(value: Any) -> Any:
        if isinstance(value, int | float):
            return "" if value != value else value
        return f"'{value}" if re.match(r"\s*[-=+@]|[\t\r]", str(value)) else str(value)

    columns, stream = _columns(fits), io.StringIO()
    rows = [("series", *columns), *zip(fits.series, *columns.values(), strict=True)]
    writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows(map(safe, row) for row in rows)
    return stream.getvalue()
