"""Ordinary departures from a diffusion model, drawn from exact laws in plain NumPy.

Each design takes a process, a generator, a number of steps and a strength, which is 1 by default.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, signal

import jaxsde as js

H, KAPPA, MEAN, SIGMA = 0.005, 2.0, 1.0, 0.5
STEP = SIGMA * H**0.5  # a typical move


def ou(rng, t, shocks=0.0, scale=1.0):
    decay = np.exp(-KAPPA * np.diff(t))
    moves = scale * SIGMA * np.sqrt((1 - decay**2) / (2 * KAPPA)) * rng.normal(size=len(decay))
    y = [SIGMA / np.sqrt(2 * KAPPA) * rng.normal()]
    if np.ptp(decay) < 1e-9:
        return MEAN + signal.lfilter([1], [1, -decay[0]], np.r_[y, moves + shocks])
    for factor, move in zip(decay.tolist(), (moves + shocks).tolist(), strict=True):
        y.append(factor * y[-1] + move)
    return MEAN + np.array(y)


def cir(rng, t, shocks=0.0):
    """With twice the mean of `ou`, and a σ that makes a typical move the same."""
    decay, variance = np.exp(-KAPPA * np.diff(t)), CIR.truth["sigma"] ** 2
    units, freedom = variance * (1 - decay) / (4 * KAPPA), 8 * KAPPA * MEAN / variance
    normals, rest = rng.normal(size=len(decay)), rng.chisquare(freedom - 1, len(decay))
    y = [rng.gamma(freedom / 2, variance / (2 * KAPPA))]
    columns = np.broadcast_arrays(decay, units, normals, rest, shocks)
    for factor, unit, normal, other, shock in zip(*(x.tolist() for x in columns), strict=True):
        y.append(abs(unit * ((normal + (y[-1] * factor / unit) ** 0.5) ** 2 + other) + shock))
    return np.array(y)


RATES, NOISE = np.array([[2.0, 0.5], [0.0, 1.8]]), SIGMA**2 * np.array([[1, 0.4], [0.4, 1]])


def pair(rng, t, shocks=0.0):
    """Two states, of which the second pushes the first, with correlated noises."""
    rates, axes = np.linalg.eig(RATES)
    inverse, h = np.linalg.inv(axes), np.diff(t)[:, None]
    settled = inverse @ linalg.solve_continuous_lyapunov(RATES, NOISE) @ inverse.T
    decay = np.exp(-rates * h)
    roots = np.linalg.cholesky(settled * (1 - decay[:, :, None] * decay[:, None]))
    moves = (roots @ rng.normal(size=(len(h), 2, 1)))[..., 0]
    moves += np.broadcast_to(shocks, moves.shape) @ inverse.T
    x = [(np.linalg.cholesky(settled) @ rng.normal(size=2)).tolist()]
    for (a, b), (u, v) in zip(decay.tolist(), moves.tolist(), strict=True):
        x.append((a * x[-1][0] + u, b * x[-1][1] + v))
    return MEAN + np.array(x) @ axes.T


class Process(NamedTuple):
    model: js.SDE
    draw: object
    truth: dict  # of a rate and of a scale
    shape: tuple = ()


OU = Process(js.models.ou(), ou, {"kappa": KAPPA, "sigma": SIGMA})
CIR = Process(js.models.cir(), cir, {"kappa": KAPPA, "sigma": SIGMA / 2**0.5})
PAIR = Process(js.models.ou(2), pair, {"kappa[0, 0]": KAPPA, "sigma[0]": SIGMA}, (2,))
PROCESSES = {"ou": OU, "cir": CIR, "pair": PAIR}


def even(n, times=1.0):
    return np.arange(n + 1) * H * times


def at(process, rng, t):
    return t, process.draw(rng, t)


def disturbed(process, rng, n, error=0.0, spikes=0.0, size=28.0):
    t, y = at(process, rng, even(n))
    y = y + error * STEP * rng.normal(size=y.shape)
    y = y + (rng.random(y.shape) < spikes) * size * STEP * rng.normal(size=y.shape)
    return t, np.abs(y) if process is CIR else y


def jumping(process, rng, n, share, sizes):
    shape = (n, *process.shape)
    return even(n), process.draw(rng, even(n), (rng.random(shape) < share) * STEP * sizes(shape))


def gaps(process, rng, n, strength):
    steps = np.where(np.arange(n) % 200 == 199, 1.5 * strength, 0.002)
    return at(process, rng, np.r_[0, steps.cumsum()])


def averaged(process, rng, n, strength):
    """Over the share `strength` of each step."""
    fine = process.draw(rng, np.arange(10 * n + 10) * H / 10).reshape(n + 1, 10, *process.shape)
    return even(n), fine[:, : max(1, round(10 * min(strength, 1)))].mean(1)


def filled_weekends(process, rng, n, strength):
    """Friday's value is written again on the next two rows, in the share `strength` of weeks."""
    day = np.arange(n + 1)
    closed = (day % 7 > 4) & (rng.random(n // 7 + 1) < strength)[day // 7]
    return even(n), process.draw(rng, even(n))[np.cumsum(~closed) - 1]


def clustered(process, rng, n, strength):
    """σ² is the mean variance."""
    logs = 3 * strength * (ou(rng, even(n))[1:] - MEAN) - 0.5625 * strength**2
    return even(n), ou(rng, even(n), scale=np.exp(logs))


DESIGNS = {
    "fine": lambda p, r, n, s: at(p, r, even(n, s)),
    "coarse": lambda p, r, n, s: at(p, r, even(n, 4 * s)),
    "uneven": lambda p, r, n, s: at(p, r, np.r_[0, r.exponential(0.03 * s, n).cumsum()]),
    "gaps": gaps,
    "error": lambda p, r, n, s: disturbed(p, r, n, error=0.25 * s),
    "averaged": averaged,
    "filled weekends": filled_weekends,
    "clustered": clustered,
    "1% spikes": lambda p, r, n, s: disturbed(p, r, n, spikes=0.01, size=28 * s),
    "5% spikes": lambda p, r, n, s: disturbed(p, r, n, spikes=0.05, size=28 * s),
    "small jumps": lambda p, r, n, s: jumping(p, r, n, 0.03, lambda k: r.exponential(3 * s, k)),
    "normal jumps": lambda p, r, n, s: jumping(p, r, n, 0.01, lambda k: r.normal(0, 10 * s, k)),
    "spikes with error": lambda p, r, n, s: disturbed(p, r, n, error=0.25 * s, spikes=0.01),
}


def designs_for(process, among=DESIGNS):
    """Clustered volatility is drawn for the Ornstein-Uhlenbeck process alone."""
    return [design for design in among if design != "clustered" or process is OU]


def paths(process, design, count, steps=5000, strength=1.0, seed=0):
    rng = np.random.default_rng(seed)
    for _ in range(count):
        yield js.Path(*DESIGNS[design](process, rng, steps, strength))
