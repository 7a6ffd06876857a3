"""What the moment scheme costs beside Euler's step, to run and to compile."""

import sys
import warnings

import harness
import jax
import jax.numpy as jnp
import numpy as np
from clock import work_time

import jaxsde as js

STEPS, PATHS = 5000, 200
OU = {"kappa": 2.0, "mean": 1.0, "sigma": 0.5}


def ring(t, y, p):
    """Each state is pulled towards zero, and towards its neighbour."""
    return p["coupling"] * (jnp.roll(y, 1) - y) - p["kappa"] * y


def ring_of(drift):
    start = {"kappa": 1.0, "coupling": 1.0, "sigma": 1.0}
    bounds = dict.fromkeys(start, (0, 9))
    return js.SDE(drift, lambda t, y, p: p["sigma"], bounds, start=lambda path: start)


RING = {"kappa": 2.0, "coupling": 0.5, "sigma": 0.5}
PAIR = {"kappa": 2 * np.eye(2), "mean": np.ones(2), "sigma": np.ones(2), "rho": np.array([0.5])}
CASES = {
    "OU": (js.models.ou(), OU, 1.0, PATHS),
    "OU, 2 states": (js.models.ou(2), PAIR, np.ones(2), PATHS // 4),
    "Linear, 10 states": (ring_of(ring), RING, np.zeros(10), PATHS // 10),
    "CKLS": (js.models.ckls(), OU | {"gamma": 0.7}, 1.0, PATHS // 4),
    "Double well": (js.models.double_well(), {"a": 1.0, "b": 1.0, "sigma": 0.7}, 1.0, PATHS // 4),
    "Cubic, 10 states": (ring_of(lambda t, y, p: ring(t, y, p) - y**3), RING, np.zeros(10), 0),
}


def seconds(call):
    """Of the CPU, for the first call and for the best of two more."""
    found = []
    for _ in range(3):
        start = work_time()
        jax.block_until_ready(call())
        found.append(work_time() - start)
    return found[0], min(found[1:])


def costs(model, t, ys, paths):
    first, warm = seconds(lambda: js.fit(model, js.Path(t, ys[0])))
    fits = js.batched(lambda y: js.fit(model, js.Path(t, y)).cov)
    return np.array([first - warm, warm, seconds(lambda: fits(ys))[1] / paths if paths else np.nan])


def row(name, model, truth, y0, paths):
    t = np.arange((STEPS if paths else STEPS // 10) + 1) * 0.02
    keys = jax.random.split(jax.random.key(0), max(paths, 1))
    ys = js.batched(lambda key: js.simulate(model, truth, t, y0, key=key, substeps=10).y)(keys)
    euler, moments = (costs(each, t, ys, paths) for each in (model, model.with_scheme("moments")))
    cells = (f"{a / b:.2g}× ({harness.duration(a)})" for a, b in zip(moments, euler, strict=True))
    return name, *(cell if "nan" not in cell else "" for cell in cells)


if __name__ == "__main__":
    warnings.simplefilter("ignore", js.EstimationWarning)
    path = js.Path([0, 1, 2], [0.0, 3.0, 4.0])
    js.fit(js.models.brownian(), path)  # so that no case pays for JAX's own start
    names = [name for name in CASES if name in (sys.argv[1:] or CASES)]
    header = "Model", "Compiling", "One fit", "Each of many"
    harness.print_table("The moment scheme ÷ Euler's", header, [row(n, *CASES[n]) for n in names])
