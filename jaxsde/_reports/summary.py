"""A summary's content, and its rendering as text or HTML."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

from .._data.finding import Finding
from .._data.path import Origin

WIDTH = 88


@dataclass(frozen=True)
class Summary:
    """A title, some facts, one table and notes. Every string is shown as typed."""

    title: str
    facts: Sequence[tuple[str, str]] = ()
    header: Sequence[str] = ()
    rows: Sequence[Sequence[Any]] = ()
    notes: Sequence[str | Finding] = ()
    warnings: Sequence[str | Finding] = ()

    def text(self) -> str:
        indent = max((len(name) for name, _ in self.facts), default=0) + 2
        facts = [f"{name:<{indent}}{fact}" for name, fact in self.facts]
        parts = [
            [self.title, *facts] if self.title else facts,
            self._table_lines(),
            [_wrapped("Note", note) for note in self.notes]
            + [_wrapped("Warning", warning) for warning in self.warnings],
        ]
        text = SummaryText("\n\n".join("\n".join(part) for part in parts if part))
        text.source = self
        return text

    def html(self) -> str:
        def row(tag: str, cells: Sequence[Any]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell(c))}</{tag}>" for c in cells) + "</tr>"

        def paragraphs(kind: str, texts: Sequence[str | Finding]) -> str:
            opening = f'<p class="{kind.lower()}">{kind}: '
            return "".join(f"{opening}{escape(str(text))}</p>" for text in texts)

        facts = "".join(row("td", fact) for fact in self.facts)
        table = "".join(row("td", cells) for cells in self.rows)
        table = table and row("th", self.header) + table
        # The classes keep a notebook from typesetting dollar signs in users' names.
        return (
            '<div class="jaxsde tex2jax_ignore mathjax_ignore">'
            f'<p><strong>{escape(self.title)}</strong></p><table class="facts">{facts}</table>'
            f'<table class="figures">{table}</table>'
            f"{paragraphs('Note', self.notes)}{paragraphs('Warning', self.warnings)}</div>"
        )

    def _table_lines(self) -> list[str]:
        if not self.rows:
            return []
        table = [[cell(value) for value in cells] for cells in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [
            "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
            for first, *rest in table
        ]
        return [lines[0], "-" * max(map(len, lines)), *lines[1:]]


class SummaryText(str):
    """Text that shows itself unquoted at a prompt, and as a table in a notebook."""

    source: Summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.source.html()


def cell(value: Any) -> str:
    """A table cell: text as it is, a number to six figures, and a dash for no value."""
    if isinstance(value, str):
        return value
    if isinstance(value, int):
        return f"{value:,}"
    return "-" if value is None or math.isnan(value) else f"{float(value):.6g}"


def origin_facts(origin: Origin) -> list[tuple[str, str]]:
    """The name, dates and time unit of the data."""
    facts = [] if origin.name is None else [("Series", origin.name)]
    if origin.stamps is not None:
        first, last = (origin.locate(i, briefly=True) for i in (0, -1))
        facts.append(("Dates", f"{first} to {last}"))
    return [*facts, ("Time unit", origin.unit or "that of the times given")]


def _wrapped(kind: str, text: str | Finding) -> str:
    return textwrap.fill(f"{kind}: {text}", WIDTH, subsequent_indent="  ", break_on_hyphens=False)
