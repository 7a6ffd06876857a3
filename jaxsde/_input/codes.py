"""Numbers that seem to stand for no value, such as 99 or 9999.9."""

import re

import numpy as np

USUAL_CODES = (-9999.0, -999.99, -999.9, -999.0, -99.99, -99.9)
_NINES = re.compile(r"-?9+(\.9+)?")
_FEWEST, _MOST_CODES = 5, 3  # different values to judge by, and codes in one column
_LEAP = 8  # times a large ordinary move


def likely_codes(values: np.ndarray) -> list[float]:
    """The codes in a column, whose rows are in the order of the file.

    A code is one exact number that has nothing to do with its neighbours: it lies far outside the
    other values, or the series leaps to it and back. It must recur, unless it is all nines.
    """
    values = values[~np.isnan(values)]
    found = [code for code in USUAL_CODES if code in values]
    while len(found) < _MOST_CODES and (values := values[~np.isin(values, found)]).size:
        distinct, counts = np.unique(values, return_counts=True)
        suspects = dict.fromkeys([len(distinct) - 1, 0, int(counts.argmax())])
        likely = (i for i in suspects if counts[i] > 1 or _is_nines(distinct[i]))
        code = next((distinct[i] for i in likely if _stands_apart(values, distinct, i)), None)
        if code is None:
            break
        found.append(float(code))
    return found


def spelled(code: float) -> float:
    """As a user would type it."""
    return int(code) if code.is_integer() and abs(code) < 1e15 else code


def _is_nines(value: float) -> bool:
    text = f"{value:.7g}"
    return bool(_NINES.fullmatch(text)) and text.count("9") > 1


def _stands_apart(values: np.ndarray, distinct: np.ndarray, index: int) -> bool:
    code, others = distinct[index], np.delete(distinct, index)
    is_code, nines = values == code, _is_nines(code)
    if len(others) < _FEWEST:
        return nines and bool(np.all(np.abs(others) < abs(code) / 3)) and len(values) > 2
    # A price that was once pegged is one run of one value too.
    if not nines and np.count_nonzero(np.diff(is_code, prepend=False) & is_code) < 2:
        return False
    gap, recurs = np.abs(others - code).min(), np.count_nonzero(is_code) > 1
    # A few values leave wide gaps by chance, and so does a long tail.
    share = max(0.2, 10 / len(others)) if nines and recurs else max(1, 20 / len(others))
    if gap > share * (others[-1] - others[0]):
        return True
    leaps = np.abs(np.diff(values))[is_code[1:] != is_code[:-1]]
    moves = np.abs(np.diff(values[~is_code]))
    return bool(np.median(leaps) > _LEAP * np.quantile(moves[moves > 0], 0.9))
