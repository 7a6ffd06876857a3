"""First calls and passes over the data: `python benchmarks/engine.py [RELEASE]`.

`RELEASE` is a folder that holds an earlier `jaxsde`, to measure in turn with this one.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from harness import duration, print_table

HERE = Path(__file__).resolve().parent
CHECKOUTS = [HERE.parent, *sys.argv[1:2]]
CALLS = ("fit", 'Holder("auto")', "global search", "sample")
CALLS += ("kernel_drift", "drift_posterior", "fit_student_levy", "fit under jit")
CALLS += ("20 fits of OU", '20 fits with Holder("auto")', "20 fits of OU with error")


def measured(work, name=""):
    """For each checkout, in a new process with no cache."""
    cold = {key: x for key, x in os.environ.items() if key != "JAX_COMPILATION_CACHE_DIR"}
    command = [sys.executable, HERE / "engine_work.py", work, name]
    return [
        json.loads(subprocess.check_output(command, env=cold | {"PYTHONPATH": str(checkout)}))
        for checkout in CHECKOUTS
    ]


def header(*columns):
    return [*columns, *(f"{x}, earlier" for x in columns)][: len(columns) * len(CHECKOUTS)]


def first_calls():
    def cells(found):
        first, later = (duration(found[when]) for when in ("first", "later"))
        return f"{first} ({found['first'] / found['unit']:.1f} units)", later

    rows = [[name, *(x for y in measured("first_call", name) for x in cells(y))] for name in CALLS]
    print_table("First calls, in CPU time", ["Call", *header("First", "Later")], rows)
    programs = ["30 more lengths", *measured("new_lengths")]
    print_table("Programs compiled after the first fit", ["Work", *header("Programs")], [programs])


def passes():
    rows = []
    for name in "design A", "design B", "CKLS", "two states":
        now, *_ = both = measured("many_fits", name)
        rows.append([name, *(duration(x[when]) for x in both for when in ("each", "first"))])
        apart = np.abs(np.subtract(now["theta"], both[-1]["theta"])) / both[-1]["errors"]
        assert apart.max() < 0.01
        np.testing.assert_allclose(now["errors"], both[-1]["errors"], rtol=0.005)
    print_table("200 Hölder fits, in CPU time", ["Model", *header("An increment", "First")], rows)
    step = ["10,000 increments", *map(duration, measured("hybrid_step"))]
    print_table("The published hybrid algorithm, in CPU time", ["Path", *header("A step")], [step])


if __name__ == "__main__":
    first_calls()
    passes()
