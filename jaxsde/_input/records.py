"""The table inside a JSON document, however its records or columns are nested."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from .options import Options, check_size, hint
from .table import MAX_CELLS, MAX_COLUMNS, Table, chosen_table

Columns = dict[str, list[Any]]


def from_json(text: str, options: Options) -> Table:
    try:
        found = sorted(_tables(_parsed(text), "the top"), key=lambda each: -_numbers(each[1]))
    except RecursionError:
        raise ValueError("The JSON is nested too deeply to hold a table.") from None
    if not found:
        raise ValueError("The JSON holds no table: no list of records, of rows or of values.")
    place, columns = found[index := chosen_table(options, len(found))]
    texts = [np.array(list(map(_text, cells)), object) for cells in columns.values()]
    names = ["" if isinstance(name, int) else name for name in columns]
    table = Table(names, texts, np.arange(len(texts[0])), "record")
    if len(found) > 1:
        other = hint("table", (index + 1) % len(found) + 1)
        table.notes.append(f"Read the table at {place}, of {len(found)}; {other} reads another.")
    return table


def _parsed(text: str) -> Any:
    """One document, or one on each line. Numbers stay as they were written."""
    decode = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str).decode
    try:
        return decode(text)
    except json.JSONDecodeError as error:
        try:
            return [decode(line) for line in text.split("\n") if line.strip()]
        except json.JSONDecodeError:
            raise ValueError(f"The JSON is damaged: {error}.") from None


def _tables(node: Any, place: str) -> Iterator[tuple[str, Columns]]:
    """Each table in a document, with the key that it stands under."""
    if not isinstance(node, dict | list):
        return
    if columns := _from_list(node) if isinstance(node, list) else _from_dict(node):
        yield place, columns
        return
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield from _tables(child, repr(key) if isinstance(key, str) else place)


def _from_list(items: list[Any]) -> Columns | None:
    """Records, rows or single values."""
    if len(items) < 2 or len({type(item) for item in items} & {dict, list}) > 1:
        return None
    if all(isinstance(item, list) for item in items) and not any(map(_is_number, items[0])):
        return _named(items[0], items[1:])
    records = [dict(_flat(item)) for item in items]
    names = dict.fromkeys(name for record in records for name in record)
    check_size(len(names), MAX_COLUMNS, "columns")
    check_size(len(names) * len(records), MAX_CELLS, "cells")
    return {name: [record.get(name) for record in records] for name in names}


def _from_dict(node: dict[str, Any]) -> Columns | None:
    """Records by time, columns by name, or rows beside their names."""
    if len(node) > 1 and all(key[:1].isdigit() for key in node):
        columns = _from_list(list(node.values()))
        return columns and {"index": list(node)} | columns
    rows = node.get("data")
    if _is_flat(names := node.get("columns") or node.get("column_names")) and rows:
        columns = _named(names, rows)
        indexed = _is_flat(node.get("index")) and len(node["index"]) == len(rows)
        return columns and ({"index": node["index"]} if indexed else {}) | columns
    inner = list(node.values())
    if inner and all(isinstance(x, dict) and all(k[:1].isdigit() for k in x) for x in inner):
        keys = dict.fromkeys(key for column in inner for key in column)
        check_size(len(keys) * len(inner), MAX_CELLS, "cells")
        if all(_is_flat(list(column.values())) for column in inner):
            return {"index": list(keys)} | {k: list(map(x.get, keys)) for k, x in node.items()}
    lists = {name: cells for name, cells in node.items() if _is_flat(cells) and len(cells) > 1}
    longest = max(map(len, lists.values()), default=0)
    columns = {name: cells for name, cells in lists.items() if len(cells) == longest}
    return columns if any(any(map(_is_number, cells)) for cells in columns.values()) else None


def _named(names: Any, rows: Any) -> Columns | None:
    if not all(isinstance(row, list) and len(row) == len(names) for row in rows):
        return None
    return {str(name): [row[i] for row in rows] for i, name in enumerate(names)}


def _flat(item: Any, prefix: str = "") -> Iterator[tuple[Any, Any]]:
    """The fields of a record. Those of a record within it are named as in "quote.close"."""
    if not isinstance(item, dict):
        yield from enumerate(item if isinstance(item, list) else [item])
        return
    for name, value in item.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        elif not isinstance(value, list):
            yield prefix + name, value


def _is_flat(cells: Any) -> bool:
    return isinstance(cells, list) and not any(isinstance(cell, dict | list) for cell in cells)


def _is_number(cell: Any) -> bool:
    return isinstance(cell, str) and cell.lstrip("-")[:1].isdigit()


def _numbers(columns: Columns) -> int:
    return sum(sum(map(_is_number, cells)) for cells in columns.values())


def _text(cell: Any) -> str:
    return "" if cell is None else str(cell).strip()
