"""Tables among lines of other text, as in the log of a simulation or an instrument.

A table is a run of lines with the same number of cells, most of them numbers or dates. It goes on
past a remark if its first column does.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, takewhile
from typing import Any, NamedTuple

from .._data.notes import counted
from .cells import DATA, is_units, kind_of
from .headings import with_units_attached
from .options import Options, as_list
from .splitting import cells_of
from .structure import Comments, lay_out, other_tables
from .table import MAX_COLUMNS, Table, chosen_table

_FEWEST_ROWS, _FEWEST_UNNAMED = 3, 10
_MOST_REMARKS = 5  # different ones, between two rows of one table
_SHAPE = str.maketrans("023456789", "1" * 9)  # lines that differ only in digits are judged once
_WORD = re.compile(r"[^\W\d_]")


class _Shape(NamedTuple):
    kinds: tuple[str, ...]
    words: int
    is_data: bool
    is_sound: bool  # or else its quotes do not pair up, or it is too wide

    @classmethod
    def of(cls, text: str, sep: str) -> "_Shape":
        cells = cells_of(text, sep, strict=False)
        kinds = tuple(map(kind_of, cells))
        texts = [cell for cell, kind in zip(cells, kinds, strict=True) if kind == "text"]
        words = sum(bool(_WORD.search(word)) for cell in texts for word in cell.split())
        is_data = len(kinds) > max(1, 2 * len(texts)) and any(kind in DATA for kind in kinds)
        return cls(kinds, words, is_data, 0 < len(cells_of(text, sep)) < MAX_COLUMNS)

    @property
    def share(self) -> float:
        return 1 - self.kinds.count("text") / len(self.kinds)

    @property
    def starts_with_data(self) -> bool:
        return bool(self.kinds) and self.kinds[0] in DATA

    def is_remark(self, usual: "_Shape") -> bool:
        """Rather than a damaged row of a table, which is to be reported and not passed over."""
        alike = [a == b for a, b in zip(self.kinds, usual.kinds, strict=False)]
        if len(self.kinds) >= len(usual.kinds) and 2 * sum(alike) > len(alike):
            return False
        return self.words > self.starts_with_data


class _Line(NamedTuple):
    number: int
    text: str
    shape: _Shape


@dataclass
class _Run:
    head: list[_Line]
    body: list[_Line]
    after: int  # the line of the last text above the body
    remarks: list[_Line] = field(default_factory=list)

    @property
    def usual(self) -> _Shape:
        return self.body[0].shape


def table_in_log(lines: list[str], comments: dict[str, Comments], options: Options) -> Table | None:
    """The chosen table, or None if the text is no log.

    Args:
        comments: For each separator that it may have. Of equal ones the first is taken.
    """
    found = {sep: _runs(lines, sep) for sep in comments}
    # The best leaves the fewest cells as text.
    sep = max(found, key=lambda sep: sum(len(run.body) * run.usual.share for run in found[sep]))
    if not (runs := found[sep]):
        return None
    run = runs[index := _chosen(runs, sep, options)]
    kept = run.body if options.header == 0 else run.head + run.body
    above = {i: x for i, x in comments[sep].items() if run.after < i < run.body[0].number}
    table = lay_out(
        [tuple(cells_of(line.text, sep, strict=False)) for line in kept],
        [line.number for line in kept],
        replace(options, table=None, header=None),
        sep=sep,
        comments=above,
    )
    ends = run.body[0].number, run.body[-1].number
    table.notes.append(f"Found a table among other text, on lines {ends[0]} to {ends[1]}.")
    if run.remarks:
        skipped = counted(len(run.remarks), "line")
        table.notes.append(f"Skipped {skipped} of text in it, first line {run.remarks[0].number}.")
    table.notes += other_tables(index, [each.body[0].number for each in runs], "line")
    return table


def _chosen(runs: list[_Run], sep: str, options: Options) -> int:
    """That of `table`; or else the first below `header` that has the columns asked for."""
    if options.table is not None:
        return chosen_table(options, len(runs))
    wanted = [*as_list(options.column), *as_list(options.time or None)]

    def suits(run: _Run) -> tuple[bool, int]:
        names = {cell.casefold() for line in run.head for cell in cells_of(line.text, sep)}
        below = run.body[0].number > (options.header or 0)
        return below, sum(str(name).casefold() in names for name in wanted)

    return max(range(len(runs)), key=lambda index: suits(runs[index]))


def _runs(texts: list[str], sep: str) -> list[_Run]:
    shapes: dict[str, _Shape] = {}
    runs: list[_Run] = []
    between: list[_Line] = []  # since the last row of data
    for number, text in enumerate(texts, 1):
        if not re.search(r"[^\W_]", text):  # blank, or a rule
            continue
        if (key := text.translate(_SHAPE)) not in shapes:
            shapes[key] = _Shape.of(key, sep)
        line, run = _Line(number, text, shapes[key]), runs[-1] if runs else None
        if line.shape.starts_with_data and not line.shape.is_sound:
            return []
        if not line.shape.is_data or (run and _is_ragged(line, run, between)):
            between.append(line)
            continue
        if run and _goes_on(run, between, line, sep):
            for each in between:
                (run.remarks if each.shape.is_remark(run.usual) else run.body).append(each)
            run.body.append(line)
        else:
            _close(run, between)
            after = between[-1].number if between else run.body[-1].number if run else 0
            runs.append(_Run(_head(between, line, sep), [line], after))
        between = []
    _close(runs[-1] if runs else None, between)
    for earlier, later in pairwise(runs):
        if not later.head and later.usual.kinds == earlier.usual.kinds:
            later.head = earlier.head
    return [run for run in runs if len(run.body) >= (_FEWEST_ROWS if run.head else _FEWEST_UNNAMED)]


def _is_ragged(line: _Line, run: _Run, between: list[_Line]) -> bool:
    """Whether a row of another width stands right among those of a table."""
    if len(line.shape.kinds) == len(run.usual.kinds) or not (run.head or run.body[1:]):
        return False
    return not (between and between[-1].shape.is_remark(run.usual))


def _close(run: _Run | None, following: list[_Line]) -> None:
    """A last row that was cut short belongs to the table."""
    if run is not None:
        run.body += takewhile(
            lambda line: line.shape.starts_with_data and not line.shape.is_remark(run.usual),
            following,
        )


def _head(above: list[_Line], first: _Line, sep: str) -> list[_Line]:
    """The names right above the data, with the units if a row of them lies between."""
    head: list[_Line] = []
    for line in above[:-3:-1]:
        cells = cells_of(line.text, sep)
        widths = len(cells), len(with_units_attached(cells))
        if len(first.shape.kinds) not in widths or line.shape.is_data:
            break
        if not is_units(cells) and any(kind in DATA for kind in line.shape.kinds):
            break
        head.insert(0, line)
        if not is_units(cells):
            break
    return head


def _goes_on(run: _Run, between: list[_Line], line: _Line, sep: str) -> bool:
    if len(line.shape.kinds) != len(run.usual.kinds):
        return False
    remarks = {each.text.translate(_SHAPE) for each in between if each.shape.is_remark(run.usual)}
    if not remarks or len(remarks) > _MOST_REMARKS:
        return not remarks
    old, new = (
        cells_of(head[0].text, sep) if head else []
        for head in (run.head, _head(between, line, sep))
    )
    # Names that start alike and then differ are those of another table, and others are a remark.
    if new and new != old and (not old or new[0] == old[0]):
        return False
    *clock, now = _first_column([*run.body[-_FEWEST_UNNAMED:], line], sep)
    if all(a <= b for a, b in pairwise(clock)):
        return now > clock[-1]
    return not new


def _first_column(lines: Sequence[_Line], sep: str) -> list[Any]:
    """The first that holds data, in a form that can be compared."""
    column = next(i for i, kind in enumerate(lines[-1].shape.kinds) if kind in DATA)
    rows = [cells_of(line.text, sep)[column:] or [""] for line in lines]
    try:
        return [float(row[0].replace(",", ".")) for row in rows]
    except ValueError:
        return [row[:2] for row in rows]  # a date, and perhaps a time of day
