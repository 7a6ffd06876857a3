"""Dates written as numbers: 20240131, Unix times and spreadsheet serial numbers."""

import re
from typing import Any

import numpy as np

from .._data.notes import Notes
from .cells import COMPACT, MISSING
from .options import EPOCHS, Options, brief


def as_text(cells: Any) -> np.ndarray:
    """Cells of any type as text, with whole numbers as such and nothing for NaN."""
    if cells.dtype == object and all(isinstance(cell, str) for cell in cells[:1]):
        return cells
    if cells.dtype.kind in "iuf":  # a column that names series has few different numbers
        distinct, positions = np.unique(cells, return_inverse=True)
        return as_text(distinct.astype(object))[positions]
    texts = (str(cell).removesuffix(".0") for cell in cells)
    return np.array(["" if text.lower() in MISSING else text for text in texts], object)


def digit_dates(cells: Any, numbers: np.ndarray, label: str, options: Options) -> np.ndarray | None:
    """Numbers such as 20240131, 202401 or 2024.01 as text dates, if they all look like that."""
    known = numbers[~np.isnan(numbers)]
    if options.dates not in (None, "ymd") or not known.size:
        return None
    if known.min() > 1e11:
        present = cells[~np.isnan(numbers)]
        stamps = all(COMPACT.fullmatch(str(cell).removesuffix(".0")) for cell in present)
        return as_text(cells) if stamps else None
    if np.any(known % 1):
        return _dotted_months(numbers, known, label)
    # 2024013109 has an hour. As Unix time it would lie in the future.
    hourly = known.min() > 19e8 and known.max() < 21e8 and np.all(known % 100 <= 24)
    if hourly and (days := digit_dates(cells, numbers // 100, label, options)) is not None:
        pairs = zip(days, np.nan_to_num(numbers % 100), strict=True)
        return np.array([day and f"{day} {hour:02.0f}:00" for day, hour in pairs], object)
    monthly = re.search("date|datum|month|^column ", label, re.IGNORECASE) and known.max() < 1e6
    digits = known * 100 + 1 if monthly else known
    year, month, day = digits // 10_000, digits // 100 % 100, digits % 100
    plausible = (year >= 1600) & (year <= 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    if options.dates is None and not np.all(plausible & (day <= 31)):
        return None
    return as_text(numbers * 100 + 1 if monthly else numbers)


def _dotted_months(numbers: np.ndarray, known: np.ndarray, label: str) -> np.ndarray | None:
    """1950.01 to 1950.12, or 1950.1 to 1950.4, where decimal years would fill the whole year."""
    hundredths = np.round(known * 100)
    if known.min() < 1600 or known.max() > 2200 or np.abs(known * 100 - hundredths).max() > 1e-6:
        return None
    parts, years = set((hundredths % 100).tolist()), len(set(hundredths // 100))
    if parts == {10, 20, 30, 40} and years > 1:
        months = (np.round(numbers * 10) % 10) * 3 - 2
    elif parts <= set(range(1, 13)) and len(parts) > 1:
        if years == 1 and not re.search("date|datum|month", label, re.IGNORECASE):
            return None
        months = np.round(numbers * 100) % 100
    else:
        return None
    return as_text(np.floor(numbers) * 10_000 + months * 100 + 1)


def digit_clocks(cells: Any) -> np.ndarray | None:
    """Times of day such as 0930, 93000 or 093000250 with their colons, if they all are such."""
    texts = as_text(cells)
    size = max(map(len, texts))
    size += size in (3, 5, 8)
    pattern = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d)?(\d{3})?")
    found = [pattern.fullmatch(text.zfill(size)) for text in dict.fromkeys(texts)]
    if size not in (4, 6, 9) or not all(found):
        return None
    clocks = {m[0]: f"{m[1]}:{m[2]}:{m[3] or '00'}.{m[4] or 0}" for m in found if m}
    return np.array([text and clocks[text.zfill(size)] for text in texts], object)


def counted_dates(
    numbers: np.ndarray, label: str, options: Options, notes: Notes
) -> np.ndarray | None:
    """Unix or spreadsheet times as dates, if the options say so or call for dates."""
    known, form = numbers[~np.isnan(numbers)], options.dates
    if form is None and known.size:
        wanted = options.unit or options.hours or options.tz or options.dt
        if not wanted or re.match("age|year|step|frame", label, re.IGNORECASE):
            return None
        low, high = known.min(), known.max()
        # From 1973 to 2096, so that no two of these ranges overlap.
        fitting = (
            name for name, size in EPOCHS.items() if 1e17 <= low * size <= high * size < 4e18
        )
        serial = re.search("date|datum|stamp", label, re.IGNORECASE) and 1e4 < low <= high < 8e4
        form = next(fitting, "excel" if serial else None)
    if form == "excel":
        size, numbers = 10**6, np.round((numbers - 25_569) * 86_400_000)
    elif form in EPOCHS:
        size = EPOCHS[form]
    else:
        return None
    if np.any(np.abs(numbers) * size > 2e20):
        raise ValueError(f"The times in {brief(label)} are too large to be dates in {form!r}.")
    meaning = "spreadsheet dates" if form == "excel" else f"Unix time in {form}"
    notes.append(f"Read {brief(label)} as {meaning}.")
    dates = np.full(len(numbers), "NaT", "datetime64[us]")
    dates[~np.isnan(numbers)] = np.round(numbers[~np.isnan(numbers)] * size / 1000).astype(np.int64)
    return dates
