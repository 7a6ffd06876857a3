"""Models and checks that several test files share, so that they also share compiled code."""

from contextlib import contextmanager

import jax
import numpy as np
import pytest

import jaxsde as js

KEY = jax.random.key(0)
OU = {"kappa": 2.0, "mean": 1.0, "sigma": 0.5}
TIMES = np.linspace(0, 50, 1001)


def ou_path(seed=0, kappa=OU["kappa"], t=TIMES):
    """An exact Ornstein-Uhlenbeck path, made without the library's simulator."""
    decay = np.exp(-kappa * np.diff(t))
    shocks = np.random.default_rng(seed).normal(size=len(decay))
    shocks *= OU["sigma"] * np.sqrt((1 - decay**2) / (2 * kappa))
    y = np.zeros(len(t))
    for index, (factor, shock) in enumerate(zip(decay, shocks, strict=True)):
        y[index + 1] = factor * y[index] + shock
    return js.Path(t, y + OU["mean"])


def brownian_with_jumps():
    """σ = 1 over 1,000 steps on [0, 1], with five jumps of size 1; and where they are."""
    steps = np.random.default_rng(0).normal(size=1000) / np.sqrt(1000)
    where = [100, 300, 500, 700, 900]
    steps[where] += [1, -1, 1, -1, 1]
    return js.Path(np.linspace(0, 1, 1001), np.r_[0, steps.cumsum()]), where


def approx(expected, rel=None, abs=None):
    """`pytest.approx`, which does not take JAX's arrays."""
    return pytest.approx(jax.tree.map(lambda x: np.asarray(x).tolist(), expected), rel, abs)


def one_of(batch, index):
    return jax.tree.map(lambda leaf: leaf[index], batch)


def central_difference(function, x, direction=1.0, step=1e-5):
    return (function(x + step * direction) - function(x - step * direction)) / (2 * step)


@contextmanager
def compilations(stage="jaxpr_to_mlir_module_duration"):
    """A list of the functions that JAX lowers, or takes through another stage, in the block."""
    lowered = []

    def record(event, duration, **details):
        if event.endswith(stage):
            lowered.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(record)
    try:
        yield lowered
    finally:
        jax.monitoring.unregister_event_duration_listener(record)
