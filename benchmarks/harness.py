"""What every benchmark shares. Import it before anything else uses JAX."""

import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import jax

import jaxsde as js

js.setup(cache=False)


class Timing(NamedTuple):
    result: Any
    first: float  # seconds, compilation included
    best: float  # seconds, the least of the later calls


def timed(call, repeats=3, clock=time.perf_counter):
    """With no repeats, for a peer that compiles nothing, `best` is the one call."""
    seconds = []
    for _ in range(1 + repeats):
        start = clock()
        result = jax.block_until_ready(call())
        seconds.append(clock() - start)
    return Timing(result, seconds[0], min(seconds[1:] or seconds))


def in_new_process(code):
    """What the code prints, and the peak memory in GB of the process that ran it."""
    peak = "print(next(x for x in open('/proc/self/status') if 'VmHWM' in x).split()[1])"
    done = subprocess.run(
        [sys.executable, "-c", f"import harness\n{code}\n{peak}"],
        cwd=Path(__file__).parent,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    *printed, kilobytes = done.stdout.splitlines()
    return "\n".join(printed), int(kilobytes) * 1024 / 1e9


def duration(seconds):
    for unit, size in ("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9):
        if seconds >= size or unit == "ns":
            return f"{float(f'{seconds / size:.3g}'):g} {unit}"


def print_table(title, header, rows):
    """As Markdown, ready for the manual."""
    lines = [header, ["---"] * len(header), *rows]
    table = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
    print(f"\n### {title}\n\n{table}", flush=True)
