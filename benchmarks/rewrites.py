"""What each rewrite of the objective gains, and what its check costs, by turning it off."""

from contextlib import nullcontext
from unittest import mock

import jax
import numpy as np
from clock import work_time
from engine_work import MANY
from harness import duration, print_table

import jaxsde as js

FAST = "jaxsde._objective.fast.interleaved"
WITHOUT = {
    "Nothing": (nullcontext, {}),
    "The check": (lambda: mock.patch("jaxsde._objective.scaled.disagrees", lambda *_: False), {}),
    "Logarithms by factors": (lambda: mock.patch(f"{FAST}.with_log_factors", lambda f: f), {}),
    "The single index": (lambda: mock.patch(f"{FAST}.single_index", lambda *_: None), {}),
    "Secants": (lambda: mock.patch(f"{FAST}._SECANTS_FROM", np.inf), {}),
    "All of them": (nullcontext, {"plain": True}),
}


def measured(design, patch, options):
    """The CPU time of the first call, and of the quickest later one."""
    model, init, t, ys = design
    jax.clear_caches()
    run, seconds = (
        js.batched(lambda y: js.fit(model, js.Path(t, y), js.Holder(0.5), init=init, **options)),
        [],
    )
    with patch():
        for _ in range(6):
            start = work_time()
            assert run(ys).converged.all()
            seconds.append(work_time() - start)
    return seconds[0], min(seconds[1:])


if __name__ == "__main__":
    designs = {name: MANY[name]() for name in ("design A", "CKLS")}
    rows = [
        [name, *(duration(x) for each in designs.values() for x in measured(each, *how))]
        for name, how in WITHOUT.items()
    ]
    header = ["Turned off", *(f"{name}, {call}" for name in designs for call in ("first", "later"))]
    print_table("200 Hölder fits of 5,000 steps, in CPU time", header, rows)
