"""Point estimates, beside Numba, SciPy, Optimistix and pymle."""

import contextlib
import functools
import io
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import jax
import numpy as np
from clock import work_time
from harness import duration, print_table, timed
from peers import PEERS, WAVES
from scipy.optimize import minimize

import jaxsde as js
from jaxsde._papers.hybrid import SINE, SINE_TRUTH, sine_path
from jaxsde._papers.robust import HARMONIC, TIMES

DATA = Path(os.environ.get("JAXSDE_DATA", Path(__file__).parents[2] / "shared" / "data"))


def row(work, peer, ours, theirs, first=None):
    compiling = "" if first is None else duration(max(first - ours, 0))
    return work, peer, duration(ours), compiling, duration(theirs), f"{theirs / ours:.3g}"


def holder_table(count=1000):
    rng = np.random.default_rng(0)
    steps = np.exp(WAVES @ [-2, 3, 0] / 2) * rng.normal(size=(count, 5000)) / 5000**0.5
    ys = np.pad(steps.cumsum(1), ((0, 0), (1, 0)))
    ys += (rng.random(ys.shape) < 0.01) * rng.normal(size=ys.shape)
    squares = np.diff(ys) ** 2 * 5000

    @js.batched
    def fit_all(y):
        fit = js.fit(HARMONIC.model, js.Path(TIMES, y), js.Holder(0.5), init=HARMONIC.start)
        return fit.theta, fit.stderr, fit.converged

    calls = {"jaxsde, with standard errors": lambda: fit_all(ys)[0]}
    calls |= {name: functools.partial(peer, squares) for name, peer in PEERS.items()}
    clock, cpu = ({name: [] for name in calls} for _ in range(2))
    answers = {}
    # In turns, so that a busy spell slows all alike. The two quickest get more of them.
    for turn in range(12):
        for name in list(calls)[: None if turn < 2 else 2]:
            start = work_time()
            answers[name], seconds, _ = timed(calls[name], 0)
            clock[name].append(seconds)
            cpu[name].append(work_time() - start)
    ours = next(iter(calls))
    assert fit_all(ys)[2].all()
    rows = []
    for name in calls:
        np.testing.assert_allclose(answers[name], answers[ours], atol=2e-3)
        ratios = [f"{min(x[name]) / min(x[ours]):.3g}" for x in (clock, cpu)]
        times = min(clock[name]), min(cpu[name]), cpu[name][0]
        rows.append([name, *map(duration, times), *ratios])
    header = (
        "By",
        "Time",
        "CPU time",
        "CPU time of the first call",
        "Time ÷ ours",
        "CPU time ÷ ours",
    )
    print_table("1,000 Hölder fits of 5,000 steps", header, rows)


def search_rows(count=100):
    paths, rng = (
        js.batched(sine_path)(jax.random.split(jax.random.key(0), count)),
        np.random.default_rng(0),
    )
    box = np.array(list(SINE.bounds.values()))

    def objective(theta, y, squares):
        sigma = theta[0] + theta[1] * (1 + np.sin(theta[2] * y))
        return np.sum(squares / (2 * sigma**2) + np.log(sigma))

    def by_scipy():
        data = zip(np.asarray(paths.y)[:, :-1], np.asarray(paths.dy**2 / paths.dt), strict=True)
        starts = rng.uniform(*box.T, (count, 3))
        return [
            minimize(objective, start, each, "L-BFGS-B", bounds=box).x
            for start, each in zip(starts, data, strict=True)
        ]

    search = js.batched(lambda path: js.fit(SINE, path).theta)
    ours, theirs = timed(lambda: search(paths), 2), timed(by_scipy, 0)
    found = [
        np.mean(abs(np.array(x.result)[:, 2] - SINE_TRUTH["theta3"]) < 0.1) for x in (ours, theirs)
    ]
    assert found[0] >= 0.99
    work = f"global search, n = 10,000, a path (finds {found[0]:.0%})"
    peer = f"one L-BFGS-B run from a random start (finds {found[1]:.0%})"
    per_path = ours.best / count
    return [row(work, peer, per_path, theirs.best / count, per_path + ours.first - ours.best)]


def pymle_rows(file):
    from pymle.core.TransitionDensity import EulerDensity
    from pymle.fit.AnalyticalMLE import AnalyticalMLE
    from pymle.models import CKLS

    path, start = js.read(file, dt=1 / 252), {"kappa": 0.1, "mean": 5.0, "sigma": 0.5, "gamma": 0.5}

    def by_pymle():
        bounds = [(0, 10), (-10, 0), (1e-3, 5), (0, 2)]
        estimator = AnalyticalMLE(np.asarray(path.y), bounds, 1 / 252, EulerDensity(CKLS()))
        with contextlib.redirect_stdout(io.StringIO()):
            return estimator.estimate_params(np.array([0.5, -0.1, 0.5, 0.5])).log_like

    ours = timed(lambda: js.fit(js.models.ckls(), path, init=start), 20)
    theirs = timed(by_pymle)
    np.testing.assert_allclose(ours.result.loglik, theirs.result, atol=0.01)
    return [
        row(
            "CKLS on the 10-year yield, with its checks",
            "pymle",
            ours.best,
            theirs.best,
            ours.first,
        )
    ]


def shell_rows(file):
    with tempfile.TemporaryDirectory() as cache:

        def run(*words):
            options = {"env": os.environ | {"XDG_CACHE_HOME": cache}, "capture_output": True}
            return subprocess.run([sys.executable, *words], check=True, text=True, **options).stdout

        ours = timed(
            lambda: run("-m", "jaxsde", "fit", file, "--model", "ckls", "--dt", "1/252"), 7
        )
        theirs = timed(lambda: run("-c", "import jax, equinox, pandas"), 7)
    assert "20275.71284" in ours.result
    work, peer = "the same from the shell, second run", "importing JAX, Equinox and pandas"
    return [row(work, peer, ours.best, theirs.best, ours.first)]


def main():
    holder_table()
    rows, yields = [], DATA / "fred-dgs10.csv"
    if yields.exists():
        rows += pymle_rows(yields) + shell_rows(yields)
    else:
        print("Skipping CKLS: JAXSDE_DATA must name a folder with fred-dgs10.csv.", file=sys.stderr)
    header = "Work", "Peer", "jaxsde", "Compiling", "Peer's time", "Peer ÷ jaxsde"
    print_table("Fits", header, rows + search_rows())


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # ours of the data, and SciPy's within pymle
    main()
