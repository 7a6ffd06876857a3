"""What the checks add to a first fit, and what `autofit` costs, in CPU time."""

import warnings
from unittest import mock

import harness
from clock import work_time
from designs import PROCESSES, designs_for, paths

import jaxsde as js
from jaxsde._data.host import announce


def seconds(call, *arguments):
    start = work_time()
    result = call(*arguments)
    return result, work_time() - start


def main():
    warnings.simplefilter("ignore", js.EstimationWarning)
    rows = []
    for name, process in PROCESSES.items():
        path = next(paths(process, "fine", 1))
        with mock.patch("jaxsde._estimation.conclude.announce"):
            fit, first = seconds(js.fit, process.model, path)
        checks = seconds(announce, fit)[1]
        rows.append([name, *map(harness.duration, (first, checks)), f"{checks / first:.2f}"])
    harness.print_table("A first fit", ["Process", "The fit", "Its checks", "Ratio"], rows)

    for name, process in PROCESSES.items():
        rows = []
        for design in designs_for(process):
            path = next(paths(process, design, 1))
            first, warm = (seconds(js.autofit, process.model, path)[1] for _ in range(2))
            plain = min(seconds(js.fit, process.model, path)[1] for _ in range(3))
            rows.append([design, *map(harness.duration, (first, warm)), f"{warm / plain:.0f}"])
        header = ["Data", "First call", "Warm", "In plain fits"]
        harness.print_table(f"autofit: {name}", header, rows)


if __name__ == "__main__":
    main()
