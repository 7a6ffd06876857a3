"""Tables 2 and 3 of Kamatani, Nogita and Uchida, several times faster than `jaxsde study`.

A chain spends its time on sines and logarithms. So this works in float32, and takes the sine from
a polynomial, which the compiler can vectorise.
"""

import argparse
import math
from pathlib import Path

import jax
import jax.numpy as jnp

import jaxsde as js
from jaxsde._papers import hybrid
from jaxsde._papers.design import Run
from jaxsde._reports.summary import Summary


def sine(x):
    """Taylor's series about the nearest multiple of π, to the precision of float32."""
    turns = jnp.round(x / math.pi)
    rest, series = x - turns * math.pi, 0.0
    for order in range(5, -1, -1):
        series = series * rest * rest + (-1) ** order / math.factorial(2 * order + 1)
    return rest * series * (1 - 2 * (turns - 2 * jnp.floor(turns / 2)))


def volatility(t, y, p):
    return p["theta1"] + p["theta2"] * (1 + sine(p["theta3"] * y))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="+", help="values of q, or 'long' for 500,000 steps")
    parser.add_argument("--paths", type=int, default=200)
    parser.add_argument("--checkpoint", type=Path)
    flags = parser.parse_args()
    js.setup(x64=False)
    x = jnp.linspace(-200, 200, 100_001)
    assert jnp.abs(sine(x) - jnp.sin(x)).max() < 2e-5
    model = js.SDE(None, volatility, hybrid.SINE.bounds)
    run = Run(flags.paths, jax.random.key(0), flags.checkpoint)
    for row in flags.rows:
        long = row == "long"
        table = hybrid.long_chains(run, model) if long else hybrid.rates(run, model, [float(row)])
        print(Summary("", (), table.header, table.rows).text(), flush=True)
