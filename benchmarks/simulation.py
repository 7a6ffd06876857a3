"""Euler paths, beside Diffrax and beside drawing their normals."""

import diffrax
import jax
import numpy as np
from harness import duration, print_table, timed

import jaxsde as js

PATHS, STEPS = 1000, 5000
MODEL, PARAMS = js.models.ou(), {"kappa": 2.0, "mean": 1.0, "sigma": 0.5}
TIMES = np.linspace(0, 1, STEPS + 1)


def by_jaxsde(key):
    return js.simulate(MODEL, PARAMS, TIMES, 0.0, key=key).y


def by_diffrax(key):
    # Its quickest settings: no Brownian tree, and no support for reverse-mode gradients.
    terms = js.to_diffrax(MODEL, diffrax.UnsafeBrownianPath((), key))
    options = {"saveat": diffrax.SaveAt(steps=True), "adjoint": diffrax.ForwardMode()}
    return diffrax.diffeqsolve(
        terms,
        diffrax.Euler(),
        0,
        1,
        1 / STEPS,
        0.0,
        PARAMS,
        max_steps=STEPS,
        throw=False,
        **options,
    ).ys


def normals(key):
    return jax.random.normal(key, (STEPS,))


def quickest(function, keys):
    runners = js.batched(function), jax.jit(jax.vmap(function))
    return min((timed(lambda run=run: run(keys)) for run in runners), key=lambda each: each.best)


def main():
    keys = jax.random.split(jax.random.key(0), PATHS)
    run = js.batched(by_jaxsde)
    ours = timed(lambda: run(keys), 6)
    peers = {"Diffrax": quickest(by_diffrax, keys), "drawing the normals": quickest(normals, keys)}
    sd = 0.5 * np.sqrt((1 - np.exp(-4)) / 4)
    for paths in ours.result, peers["Diffrax"].result:
        assert abs(paths[:, -1].mean() - (1 - np.exp(-2))) < 4 * sd / PATHS**0.5
        assert abs(paths[:, -1].std() - sd) < 4 * sd / (2 * PATHS) ** 0.5
    rows = [
        (name, duration(x.best), duration(x.first - x.best), f"{x.best / ours.best:.3g}")
        for name, x in ({"jaxsde": ours} | peers).items()
    ]
    header = "By", "Time", "Compiling", "Time ÷ jaxsde's"
    print_table("1,000 Euler paths of 5,000 steps", header, rows)


if __name__ == "__main__":
    main()
