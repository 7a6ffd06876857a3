"""Choosing terms: how many come out wrong, and how long it takes, beside StochasticForceInference.

python benchmarks/selection.py [--paths 200] [--peer-paths 20] [accuracy] [speed] [lorenz] [large]
"""

import argparse
import time
import warnings

import harness
import numpy as np
from systems import LORENZ, SYSTEMS, System

import jaxsde as js

HOLDER = js.Holder(0.2)


def ours(system, y, likelihood, **options):
    path = js.Path(np.arange(len(y)) * system.step, y)
    model = js.models.library(system.states, system.degree)
    return np.asarray(js.select(model, path, likelihood, **options).kept["C"])


def by_peer(system, y):
    """Its linear estimator and its PASTIS criterion, told roughly how many terms there are.

    Left to try models of every size, it takes many times as long.
    """
    import SFI

    basis = SFI.bases.monomials_up_to(order=system.degree, dim=system.states, rank="vector")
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


def print_row(case, method, system, ys, choose):
    wrong, seconds = [], []
    for y in ys:
        start = time.process_time()
        wrong.append((choose(system, y) != (system.coefficients != 0)).sum())
        seconds.append(time.process_time() - start)
    wrong = np.array(wrong)
    figures = (f"{x:.3f}" for x in (np.mean(wrong == 0), np.mean(wrong <= 1), wrong.mean()))
    times = map(harness.duration, (seconds[0], np.median(seconds[1:])))
    print("|", " | ".join(map(str, [*case, method, len(ys), *figures, *times])), "|", flush=True)


def compare(methods):
    """Each of them is the data, a method's name, its count of paths and its function."""
    header = ["System", "Data", "Method", "Paths", "None wrong", "At most one wrong", "Mean wrong"]
    harness.print_table("Selection", [*header, "First path, CPU", "Later paths, CPU"], [])
    for seed, (name, system) in enumerate(SYSTEMS.items()):
        rng = np.random.default_rng(seed)
        clean = system.paths(max(method[2] for method in methods), rng)
        data = {"clean": clean, "spiked": system.spiked(clean, rng)}
        for kind, method, count, choose in methods:
            if count:
                print_row((name, kind), method, system, data[kind][:count], choose)


def gaussian(system, y):
    return ours(system, y, js.Gaussian())


def strict(system, y):
    return ours(system, y, js.Gaussian(), error_rate=0.01)


def holder(system, y):
    return ours(system, y, HOLDER)


def lorenz():
    """2,000 readings at long steps, each with an error; every quadratic term is free."""
    system, rng = System(3, 2, LORENZ, 10**0.5, 0.004, 20_000), np.random.default_rng(0)
    y = system.paths(1, rng)[0, ::10]
    path = js.Path(np.arange(len(y)) * 0.04, y + 0.3 * rng.normal(size=y.shape))
    start = time.process_time()
    fit = js.select(js.models.library(3, 2).with_error(), path, names=("x", "y", "z"))
    wrong = (np.asarray(fit.kept["C"]) != (system.coefficients != 0)).sum()
    print(f"\n{fit}\n\n{wrong} wrong, in {time.process_time() - start:.0f} CPU-seconds")


def large():
    """992 free parameters: 30 states in a ring, each with every linear term."""
    from systems import ring

    system = System(31, 1, ring(31, {(0,): -2, (1,): 1}), 1.0, 0.02, 4000)
    y, start = system.paths(1, np.random.default_rng(0))[0], time.process_time()
    path, model = js.Path(np.arange(len(y)) * system.step, y), js.models.library(31, 1)
    fit = js.select(model, path, fixed={f"C[{i}, 0]": 0.0 for i in range(31)})
    wrong = (np.asarray(fit.params["C"] != 0) != (system.coefficients != 0)).sum()
    print(f"\n992 parameters: {wrong} wrong, in {time.process_time() - start:.0f} CPU-seconds")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["speed"])
    parser.add_argument("--paths", type=int, default=200)
    parser.add_argument("--peer-paths", type=int, default=20)
    flags = parser.parse_args()
    warnings.simplefilter("ignore", js.EstimationWarning)
    few, peer = flags.peer_paths, "StochasticForceInference"
    if "accuracy" in flags.parts:
        on_clean = {"Gaussian": gaussian, "Gaussian, at 0.01": strict, peer: by_peer}
        on_spiked = {"Gaussian": gaussian, peer: by_peer}
        compare(
            [("clean", name, few, choose) for name, choose in on_clean.items()]
            + [("spiked", "Hölder(0.2)", flags.paths, holder)]
            + [("spiked", name, few // 4, choose) for name, choose in on_spiked.items()]
        )
    if "speed" in flags.parts:
        compare([("clean", "Gaussian", 3, gaussian), ("clean", peer, 3, by_peer)])
    for name, part in ("lorenz", lorenz), ("large", large):
        if name in flags.parts:
            part()
