"""Choosing terms: how many come out wrong, and how long it takes, beside StochasticForceInference.

python benchmarks/selection.py [spiked] [clean] [lorenz] [large] [--paths 200] [--systems 0 1]
"""

import argparse
import sys
import warnings
from functools import cache, partial

import harness
import jax
import numpy as np
from clock import work_time
from systems import LORENZ, SYSTEMS, System, ring

import jaxsde as js

PEER = "StochasticForceInference"


def ours(system, y, *likelihood):
    path = js.Path(np.arange(len(y)) * system.step, y)
    model = js.models.library(system.states, system.degree)
    return js.select(model, path, *likelihood).kept["C"]


@cache
def peer_basis(states, degree):
    import SFI

    return SFI.bases.monomials_up_to(order=degree, dim=states, rank="vector")


def by_peer(system, y):
    """Its linear estimator and its PASTIS criterion, told roughly how many terms there are.

    Left to try models of every size, it takes longer.
    """
    import SFI

    basis = peer_basis(system.states, system.degree)
    data = SFI.TrajectoryCollection.from_arrays(X=y, dt=system.step)
    inference = SFI.OverdampedLangevinInference(data)
    inference.compute_diffusion_constant()
    inference.infer_force_linear(basis)
    inference.sparsify_force(criterion="PASTIS", max_k=len(system.terms) + 5)
    # At primes, each monomial has a value of its own, which tells its place in our order.
    primes = np.array([2.0, 3, 5, 7, 11, 13, 17, 19, 23, 29])[: system.states]
    values = np.asarray(basis(primes[None]))[0][:, np.asarray(inference.force_support, int)]
    wanted = np.array([primes[list(each)].prod() for each in system.monomials])
    return np.isclose(values[:, None], wanted[None, :, None], rtol=1e-4).any(-1)


def print_row(name, method, ys, choose):
    extra, missed, seconds, truth = [], [], [], SYSTEMS[name].coefficients != 0
    for y in ys:
        start = work_time()
        kept = np.asarray(choose(y))
        seconds.append(work_time() - start)
        extra.append((kept & ~truth).sum())
        missed.append((~kept & truth).sum())
        print(
            f"{method}: {extra[-1]} extra, {missed[-1]} missed, {seconds[-1]:.2f} s",
            file=sys.stderr,
        )
    wrong = np.add(extra, missed)
    figures = (f"{np.mean(x):.3g}" for x in (wrong == 0, wrong <= 1, extra, missed))
    times = map(harness.duration, (seconds[0], np.median(seconds[1:])))
    print("|", " | ".join(map(str, [name, method, len(ys), *figures, *times])), "|", flush=True)


def print_header(title):
    header = ["System", "Method", "Paths", "None wrong", "At most one wrong", "Extra", "Missed"]
    harness.print_table(title, [*header, "First path, CPU", "Later paths, CPU"], [])


def spiked(names, count):
    print_header("With 0.5% spikes")
    for name in names:
        system, rng = SYSTEMS[name], np.random.default_rng(list(SYSTEMS).index(name))
        ys = system.paths(count, rng)
        weakest, ys = np.median([system.weakest(y) for y in ys[:20]]), system.spiked(ys, rng)
        # Hölder's score is the Gaussian one at λ = 0, so one program serves both.
        choose = jax.jit(lambda y, lam, system=system: ours(system, y, js.Holder(lam)))
        print_row(name, "Hölder(0.2)", ys, partial(choose, lam=0.2))
        print_row(name, "Gaussian", ys[:5], partial(choose, lam=0.0))
        print(f"| {name} | its weakest term is {weakest:.1f} standard errors |", flush=True)


def clean(names, count):
    """Eager calls, so that ours include their checks."""
    print_header("Clean")
    for name in names:
        system = SYSTEMS[name]
        ys = system.paths(count, np.random.default_rng([list(SYSTEMS).index(name), 1]))
        for method, choose in ("`select`", ours), (PEER, by_peer):
            print_row(name, method, ys, partial(choose, system))


def lorenz():
    """2,000 readings at long steps, each with an error; every quadratic term is free."""
    system, rng = System(3, 2, LORENZ, 10**0.5, 0.004, 20_000), np.random.default_rng(0)
    y = system.paths(1, rng)[0, ::10]
    path = js.Path(np.arange(len(y)) * 0.04, y + 0.3 * rng.normal(size=y.shape))
    start = work_time()
    fit = js.select(js.models.library(3, 2).with_error(), path, names=("x", "y", "z"))
    wrong = (np.asarray(fit.kept["C"]) != (system.coefficients != 0)).sum()
    print(f"\n{fit}\n\n{wrong} wrong, in {work_time() - start:.0f} CPU-seconds", flush=True)


def large():
    """992 free parameters: 31 states in a ring, each with every linear term."""
    system = System(31, 1, ring(31, {(0,): -2, (1,): 1}), 1.0, 0.1, 2000)
    y, start = system.paths(1, np.random.default_rng(0))[0], work_time()
    path, model = js.Path(np.arange(len(y)) * system.step, y), js.models.library(31, 1)
    fit = js.select(model, path, fixed={f"C[{i}, 0]": 0.0 for i in range(31)})
    wrong = (np.asarray(fit.params["C"] != 0) != (system.coefficients != 0)).sum()
    seconds, status = work_time() - start, js.Status(int(fit.status)).label
    print(f"\n992 parameters: {status}, {wrong} wrong, in {seconds:.0f} CPU-seconds")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["clean"])
    parser.add_argument("--systems", type=int, nargs="+", default=range(len(SYSTEMS)))
    parser.add_argument("--paths", type=int, default=200, help="with spikes")
    parser.add_argument("--clean-paths", type=int, default=5)
    flags = parser.parse_args()
    warnings.simplefilter("ignore", js.EstimationWarning)
    names = [list(SYSTEMS)[index] for index in flags.systems]
    parts = {
        "spiked": partial(spiked, names, flags.paths),
        "clean": partial(clean, names, flags.clean_paths),
        "lorenz": lorenz,
        "large": large,
    }
    for part in flags.parts:
        parts[part]()
