"""Section 4.4 of Masuda, Mercuri and Uehara, without its two exchange rates.

Usage: python benchmarks/levy_market.py SP500.csv VIX.csv, with daily closes from 2014 to 2023.
"""

import sys

import numpy as np
from harness import print_table

import jaxsde as js

PUBLISHED = "0.0003 (0.0049)", "0.0820 (0.0049)", "3.06 (0.62)"


def every_day(path):
    """As in the paper: weekends are filled by straight lines, and a period is 30 days."""
    days = np.arange(path.t[-1] + 1)
    covariates = {name: np.interp(days, path.t, x) for name, x in path.covariates.items()}
    return js.Path(days / 30, np.interp(days, path.t, path.y), covariates)


def row(name, path, method="two-step"):
    fit = js.fit_student_levy(path, first=float(path.t[-1] // 2), method=method)
    digits = {"vix": 4, "sigma": 4, "nu": 2}
    cells = {k: f"{fit.params[k]:.{digits[k]}f} ({fit.stderr[k]:.{digits[k]}f})" for k in fit.names}
    return name, *(cells.get(k, "") for k in digits), js.Status(int(fit.status)).label


if __name__ == "__main__":
    index, vix = sys.argv[1:]
    options = {"log": True, "start": "2014-12-04", "end": "2023-05-11"}
    filled = every_day(js.read(index, unit="day", covariates={"vix": vix}, **options))
    traded = js.read(index, dt="1/21", covariates={"vix": vix}, **options)
    rows = [
        ("Published, with two exchange rates", *PUBLISHED, ""),
        row("Every day, with no regressor", js.Path(filled.t, filled.y)),
        # The paper's standard errors are those of 570 increments and 38 periods.
        row("The same, on the first 38 periods", js.Path(filled.t[:1141], filled.y[:1141])),
        row("Every day, on the VIX", filled),
        row("Trading days, on the VIX", traded),
        row("The same, exact", traded, "exact"),
    ]
    print_table("The log S&P 500", ("Data", "μ of the log VIX", "σ", "ν", "Status"), rows)
