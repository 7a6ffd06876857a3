"""Our figures beside a paper's."""

import math
from collections.abc import Sequence
from typing import Any

AGREEMENT = (
    "Published figures are in brackets. A star marks a difference beyond Monte Carlo error: "
    "more than four standard errors, ours and the paper's combined, plus the paper's rounding."
)


def beside(row: Any, figure: str, published: float | None, digits: int, paths: int = 1000) -> str:
    """One figure of a row of `Study.table()`, and the same from a paper's study of `paths`."""
    ours = f"{row[figure]:.{digits}f}"
    if published is None:
        return ours
    error = row[f"{figure}_mcse"] * math.sqrt(1 + row["paths"] / paths)
    if figure == "coverage":
        # A few paths may all be covered, which would leave no error at all.
        pooled = (row[figure] * row["paths"] + published * paths) / (row["paths"] + paths)
        error = math.sqrt(pooled * (1 - pooled) * (1 / max(row["paths"], 1) + 1 / paths))
    agrees = abs(row[figure] - published) <= 4 * error + 10.0**-digits / 2
    return f"{ours} ({published:.{digits}f}){' ' if agrees else '*'}"


def tally(rows: Sequence[Sequence[Any]]) -> tuple[str, str]:
    """How many of a table's published figures are matched, as a fact for its heading."""
    cells = [cell for row in rows for cell in row if str(cell).endswith((") ", ")*"))]
    return "Agreement", f"{sum(cell[-1] == ' ' for cell in cells)} of {len(cells)} figures"
