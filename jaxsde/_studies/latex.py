"""A study's table in LaTeX."""

import math
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

from .._compiler.checks import check_choice, check_count

_HEADINGS = {"sd": "s.d.", "rmse": "RMSE", "stderr": "s.e.", "robust_sd": "robust s.d."}
_HEADINGS |= {"rejected_mcse": "MC s.e."}
_MOST_DIGITS = 100
# In points, for LaTeX's `article`. If the figures do not fit across, each parameter gets a row.
_PAGE, _CHARACTER, _BETWEEN = 345, 5, 12
_ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after the end of a row these two would be read as its options
    "*": "{*}",
    "−": "$-$",
}


def latex_table(
    table: Any,
    columns: Sequence[str] | None,
    digits: int,
    names: Mapping[Any, str],
    caption: str | None,
    label: str | None,
) -> str:
    digits = check_count("digits", digits, 0, _MOST_DIGITS)
    if columns is None:
        usual = table.filter(["mean", "sd", "coverage", "rejected"])
        columns = list(usual.dropna(axis=1, how="all"))
    columns = [columns] if isinstance(columns, str) else list(columns) or ["mean"]
    for column in columns:
        check_choice("columns", column, tuple(table.columns))

    # A test has no bias, and an estimate is not rejected.
    if "rejected" in table and set(columns) <= {"rejected", "rejected_mcse"}:
        table = table[table.index.get_level_values(-1).astype(str).str.match(r"test(\[|$)")]

    def text(name: Any) -> str:
        return names.get(name) or escaped(f"{name:g}" if isinstance(name, float) else str(name))

    keys = [key if isinstance(key, tuple) else (key,) for key in table.index]
    figures = zip(*(table[column].tolist() for column in columns), strict=True)
    cells = {key: [_figure(x, digits) for x in row] for key, row in zip(keys, figures, strict=True)}
    stubs, parameters = list(table.index.names), list(dict.fromkeys(key[-1] for key in keys))
    headings = [text(name if name in names else _HEADINGS.get(name, name)) for name in columns]
    top, width = [], len(columns)
    names_width = _width([[*stubs[:-1]], *(key[:-1] for key in keys)])
    figures_width = _width([headings, *([x.strip("$") for x in row] for row in cells.values())])
    if stubs[1:] and names_width + len(parameters) * figures_width <= _PAGE:
        stubs, absent = stubs[:-1], ["--"] * width
        cells = {
            key[:-1]: [x for name in parameters for x in cells.get((*key[:-1], name), absent)]
            for key in keys
        }
        headings *= len(parameters)
        spans = (rf"\multicolumn{{{width}}}{{c}}{{{text(name)}}}" for name in parameters)
        firsts = range(len(stubs) + 1, len(stubs) + len(headings) + 1, width)
        rules = " ".join(rf"\cmidrule(lr){{{first}-{first + width - 1}}}" for first in firsts)
        top = [_row([*[""] * len(stubs), *spans]), rules]
    lines = [
        rf"\begin{{tabular}}{{{'l' * len(stubs)}{'r' * len(headings)}}}",
        r"\toprule",
        *top,
        _row([*map(text, stubs), *headings]),
        r"\midrule",
        *_body(cells, text),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    if caption is not None or label is not None:
        heading = [rf"\caption{{{caption or ''}}}", *([rf"\label{{{label}}}"] if label else [])]
        lines = [r"\begin{table}", r"\centering", *heading, *lines, r"\end{table}"]
    return "\n".join(lines) + "\n"


def _width(rows: list[Sequence[Any]]) -> int:
    """Roughly, in points."""
    longest = (max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True))
    return sum(_CHARACTER * length + _BETWEEN for length in longest)


def _body(cells: dict[tuple[Any, ...], list[str]], text: Any) -> list[str]:
    """A setting is shown where it changes."""
    lines: list[str] = []
    before: tuple[Any, ...] = ()
    for key, figures in cells.items():
        same = next((i for i, x in enumerate(before) if x != key[i]), 0)
        if before and same == 0 and len(key) > 1:
            lines.append(r"\addlinespace")
        lines.append(_row([*[""] * same, *map(text, key[same:]), *figures]))
        before = key
    return lines


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _figure(value: float, digits: int) -> str:
    if isinstance(value, int):
        return str(value)
    if not math.isfinite(value):
        return "--" if math.isnan(value) else rf"${'-' if value < 0 else ''}\infty$"
    return f"${round(value, digits) + 0.0:.{digits}f}$"


def escaped(text: str) -> str:
    """A user's text as LaTeX that prints it. pdfLaTeX has Greek letters only as mathematics."""
    return "".join(_ESCAPES.get(x) or _greek(x) or x for x in " ".join(text.split()))


def _greek(character: str) -> str | None:
    if ("α" <= character <= "ω" and character not in "ος") or character in "ΓΔΘΛΞΠΣΦΨΩ":
        name = unicodedata.name(character).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name.capitalize() if character.isupper() else name}$"
    return None
