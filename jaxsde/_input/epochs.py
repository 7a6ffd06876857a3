"""Dates written as numbers: 20240131, Unix times and spreadsheet serial numbers."""

import re
from typing import Any

import numpy as np

from .cells import MISSING
from .options import EPOCHS, Options, brief, hint


def as_text(cells: Any) -> np.ndarray:
    if cells.dtype == object:
        return cells
    texts = (str(cell).removesuffix(".0") for cell in cells)
    return np.array(["" if text.lower() in MISSING else text for text in texts], object)


def digit_dates(numbers: np.ndarray, label: str, options: Options) -> np.ndarray | None:
    """Numbers such as 20240131 or 202401 as text dates, if that is what they all look like."""
    known = numbers[~np.isnan(numbers)]
    if options.dates not in (None, "ymd") or not known.size or np.any(known % 1):
        return None
    monthly = re.search("date|datum|month|^column ", label, re.IGNORECASE) and known.max() < 1e6
    digits = known * 100 + 1 if monthly else known
    year, month, day = digits // 10_000, digits // 100 % 100, digits % 100
    plausible = (year >= 1600) & (year <= 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    if options.dates is None and not np.all(plausible & (day <= 31)):
        return None
    return as_text(numbers * 100 + 1 if monthly else numbers)


def counted_dates(
    numbers: np.ndarray, label: str, options: Options, notes: list[str]
) -> np.ndarray | None:
    """Unix or spreadsheet times as dates, if the options say so or call for dates."""
    known, form = numbers[~np.isnan(numbers)], options.dates
    if form is None and known.size:
        wanted = options.unit or options.hours or options.tz or options.dt
        if not wanted or re.match("age|year|step", label, re.IGNORECASE):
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
        raise ValueError(f"The times in {brief(label)} are too large for {hint('dates', form)}.")
    meaning = "spreadsheet dates" if form == "excel" else f"Unix time in {form}"
    notes.append(f"Read {brief(label)} as {meaning}.")
    dates = np.full(len(numbers), "NaT", "datetime64[us]")
    dates[~np.isnan(numbers)] = np.round(numbers[~np.isnan(numbers)] * size / 1000).astype(np.int64)
    return dates
