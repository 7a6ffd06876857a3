"""The bias and variance in Theorem 1 of Lee, Greenwood, Heckman and Wefelmeyer."""

import math
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

import jaxsde as js

from .design import Design, Run, Table
from .drift import PROCESSES

_CUBIC = PROCESSES["cubic"]
_STATES = np.array([-1.0, 0.0, 1.0])
_SPREAD = 0.2  # of every kernel, once it is scaled by its bandwidth
_STEP, _BLOCK, _NOISE = 1e-3, 5, 0.02
# ∫s²K and ∫K².
_CONSTANTS = {
    "gaussian": (1, 1 / (2 * math.sqrt(math.pi))),
    "epanechnikov": (1 / 5, 3 / 5),
    "biweight": (1 / 7, 5 / 7),
    "triweight": (1 / 9, 350 / 429),
}


def _bandwidth(kernel: str) -> float:
    return _SPREAD / math.sqrt(_CONSTANTS[kernel][0])


def limits(kernel: str, span: float) -> tuple[np.ndarray, np.ndarray]:
    """The bias `h² (b′f′/f + b″/2) ∫s²K`, and the root of the variance `σ² ∫K² / (f T h)`."""
    x, variance = _STATES, 4
    slope, bend = 1 - 2 * x - 3 * x**2, -2 - 6 * x
    bias = _SPREAD**2 * (slope * 2 * _CUBIC.drift(x) / variance + bend / 2)
    time_there = np.interp(x, *_CUBIC.density()) * span * _bandwidth(kernel)
    return bias, np.sqrt(variance * _CONSTANTS[kernel][1] / time_there)


def finite_bias(kernel: str) -> np.ndarray:
    """The same bias, with neither the bandwidth nor the block taken as small.

    A slope comes 4/3 of a block after its state, and meanwhile the drift moves by `b b′ + σ² b″/2`.
    """
    x, density = _CUBIC.density()
    drift, s = _CUBIC.drift(x), (x[None] - _STATES[:, None]) / _bandwidth(kernel)
    later = drift + 4 / 3 * _BLOCK * _STEP * (drift * (1 - 2 * x - 3 * x**2) + 2 * (-2 - 6 * x))
    power = list(_CONSTANTS).index(kernel)
    weights = density * (np.maximum(1 - s**2, 0) ** power if power else np.exp(-(s**2) / 2))
    return weights @ later / weights.sum(1) - _CUBIC.drift(_STATES)


def study(run: Run, kernels: Sequence[str] = tuple(_CONSTANTS), span: int = 200) -> Table:
    model = js.SDE(lambda t, y, p: _CUBIC.drift(y), lambda t, y, p: _CUBIC.diffusion(y))

    def trial(key: PRNGKeyArray) -> dict[str, js.Curve]:
        start_key, path_key, noise_key = jax.random.split(key, 3)
        t, start = np.arange(0, span, _STEP), _CUBIC.quantile(jax.random.uniform(start_key))
        path = js.add_noise(js.simulate(model, {}, t, start, key=path_key), _NOISE, key=noise_key)
        return {
            k: js.kernel_drift(path, _STATES, kernel=k, block=_BLOCK, bandwidth=_bandwidth(k))
            for k in kernels
        }

    table, rows = run.study(trial, _CUBIC.drift, name="kernel-limits").table(), []
    for kernel in kernels:
        theory = zip(_STATES, finite_bias(kernel), *limits(kernel, span), strict=True)
        for state, finite, bias, sd in theory:
            row = table.loc[kernel, state]
            figures = row["bias"], row["mean_mcse"], bias, finite, row["sd"], row["sd_mcse"], sd
            rows.append([f"{kernel} at {state:g}", *(f"{x:.3f}" for x in figures)])
    return Table(
        "Bias and spread of the pre-averaged drift (Lee, Greenwood, Heckman and Wefelmeyer)",
        [
            ("Paths", f"{run.paths:,}"),
            ("Model", f"dX = -(X - 1)(X + 1)^2 dt + 2 dW, with noise of s.d. {_NOISE}"),
            ("Data", f"steps of {_STEP} over a time of {span}, in blocks of {_BLOCK}"),
        ],
        (
            "kernel and state",
            "bias",
            "s.e.",
            "limit",
            "at this size",
            "s.d.",
            "its s.e.",
            "its limit",
        ),
        rows,
        [
            f"Each bandwidth gives its kernel a standard deviation of {_SPREAD}. The limits are "
            "those of Theorem 1. At this size, the delay from state to slope adds to the bias."
        ],
    )


DESIGNS = {"kernel-limits": Design("bias and variance of four kernels, beside the theorem", study)}
