"""Memory and time as studies and paths grow. Each size has a process of its own."""

from harness import duration, in_new_process, print_table

STUDY = """
import jax, jaxsde as js
from jaxsde._papers.robust import HARMONIC as A
trial = lambda key: js.fit(A.model, A.spiked(key, 0.01), js.Holder(0.5), init=A.start)
run = lambda paths: js.study(trial, paths, key=jax.random.key(0), truth=A.truth, progress=False)
first = harness.timed(lambda: run(1000), 0).first
result, _, seconds = harness.timed(lambda: run({size}), 0)
table = result.table()
assert not table["failures"].any() and (abs(table["bias"]) < 0.01).all()
print(seconds)
"""

LONG_PATH = """
import jax, numpy as np, jaxsde as js
model, truth = js.models.ou(), dict(kappa=2.0, mean=1.0, sigma=0.5)
path = js.simulate(model, truth, np.arange({size} + 1) / 1000, 1.0, key=jax.random.key(0))
fit, _, seconds = harness.timed(lambda: js.fit(model, path, js.Holder(0.2)), 2)
assert fit.converged and all(abs(fit.params[k] - truth[k]) < 4 * fit.stderr[k] for k in truth)
print(seconds)
"""


def measure(code, sizes):
    for size in sizes:
        printed, gigabytes = in_new_process(code.format(size=size))
        seconds = float(printed)
        yield f"{size:,}", duration(seconds), duration(seconds / size), f"{gigabytes:.2f} GB"


def main():
    print_table(
        "A study that simulates and fits paths of 5,000 steps",
        ("Paths", "Time", "A path", "Peak memory"),
        list(measure(STUDY, (1000, 10_000, 100_000))),
    )
    print_table(
        "One Hölder fit of a long Ornstein-Uhlenbeck path, with its checks",
        ("Steps", "Time", "A step", "Peak memory"),
        list(measure(LONG_PATH, (10**5, 10**6, 10**7))),
    )


if __name__ == "__main__":
    main()
