"""What a user could write in place of jaxsde, with every derivative worked out on paper.

`PEERS` make Hölder fits of three harmonics at λ = 0.5, and `numba_filter` fits OU with error.
"""

import jax
import jax.numpy as jnp
import numba
import numpy as np
import optimistix as optx
from scipy.optimize import minimize

STEPS = 5000
_ANGLE = 2 * np.pi * np.arange(STEPS) / STEPS
WAVES = np.c_[np.cos(_ANGLE), np.sin(_ANGLE), np.cos(2 * _ANGLE)]
_BOX = {"method": "L-BFGS-B", "bounds": [(-10, 10)] * 3}


def _loss(theta, squares, xp=np):
    s = WAVES @ theta
    return -2 * xp.exp(-squares * xp.exp(-s) / 4 - s / 6).sum()


def _loss_and_gradient(theta, squares):
    s = WAVES @ theta
    u = squares * np.exp(-s) / 4
    weight = np.exp(-u - s / 6)
    return -2 * weight.sum(), -2 * (weight * (u - 1 / 6)) @ WAVES


def scipy_numerical(squares):
    return [minimize(_loss, np.zeros(3), (row,), **_BOX).x for row in squares]


def scipy_analytic(squares):
    return [minimize(_loss_and_gradient, np.zeros(3), (q,), jac=True, **_BOX).x for q in squares]


@jax.jit
def optimistix_bfgs(squares):
    def one(row):
        solver, start = optx.BFGS(1e-6, 1e-6), jnp.zeros(3)
        return optx.minimise(lambda x, _: _loss(x, row, jnp) / STEPS, solver, start, throw=False)

    return jax.lax.map(lambda row: one(row).value, squares, batch_size=10)


def numba_newton(squares):
    return _by_hand(WAVES, squares)


@numba.njit(parallel=True, fastmath=True)
def _by_hand(x, squares):
    """Newton's method with derivatives worked out on paper, thinned first, on every core."""
    found = np.zeros((len(squares), 3))
    for i in numba.prange(len(squares)):
        theta = np.zeros(3)
        for stride, tolerance in ((16, 1e-1), (1, 1e-5)):
            for _ in range(50):
                gradient, information = np.zeros(3), np.zeros((3, 3))
                for j in range(0, len(x), stride):
                    s = x[j, 0] * theta[0] + x[j, 1] * theta[1] + x[j, 2] * theta[2]
                    u = squares[i, j] * np.exp(-s) / 4
                    weight = np.exp(-u - s / 6)
                    curve = weight * (u - (u - 1 / 6) ** 2) if stride == 1 else np.exp(-s / 6) / 11
                    for a in range(3):
                        gradient[a] += weight * (u - 1 / 6) * x[j, a]
                        for b in range(3):
                            information[a, b] += curve * x[j, a] * x[j, b]
                step = np.linalg.solve(information, gradient)
                theta += step / max(1.0, np.abs(step).max())
                if gradient @ step < tolerance:
                    break
        found[i] = theta
    return found


@numba.njit(parallel=True, fastmath=True)
def numba_filter(ys, start, h):
    """Fisher's scoring for κ, the mean, σ and the error, from a flat start, on every core."""
    found = np.empty((len(ys), 4))
    for row in numba.prange(len(ys)):
        theta = start.copy()
        for _ in range(50):
            score, information = _filter_pass(theta, ys[row], h)
            step = np.linalg.solve(information, score)
            theta += step / max(1.0, (-2 * step / theta).max())
            if score @ step < 1e-5:
                break
        found[row] = theta
    return found


@numba.njit(fastmath=True)
def _filter_pass(theta, y, h):
    """In the innovations form: `level` and `spread` are the next state's mean and variance."""
    kappa, mean, sigma, error = theta
    decay = np.exp(-kappa * h)
    shock, noise = sigma**2 * (1 - decay**2) / (2 * kappa), error**2
    by_decay, by_pull, by_shock, by_noise = np.zeros(4), np.zeros(4), np.zeros(4), np.zeros(4)
    by_decay[0], by_pull[1], by_noise[3] = -h * decay, 1 - decay, 2 * error
    by_shock[0], by_shock[2] = (h * (sigma * decay) ** 2 - shock) / kappa, 2 * shock / sigma

    level, spread = mean + decay * (y[0] - mean), decay**2 * noise + shock
    by_level = by_pull + by_decay * (y[0] - mean)
    by_total = 2 * decay * by_decay * noise + (decay**2 + 1) * by_noise + by_shock
    score, information = np.zeros(4), np.zeros((4, 4))
    for reading in y[1:]:
        precision, miss = 1 / (spread + noise), reading - level
        trust, z = spread * precision, miss * precision
        for i in range(4):
            score[i] += z * by_level[i] + (z * z - precision) / 2 * by_total[i]
            for k in range(4):
                both = by_level[i] * by_level[k] + precision / 2 * by_total[i] * by_total[k]
                information[i, k] += precision * both
        offset, left = level + trust * miss - mean, trust * noise
        for i in range(4):
            by_trust = ((1 - trust) * by_total[i] - by_noise[i]) * precision
            by_offset = (1 - trust) * by_level[i] + by_trust * miss
            by_left = by_trust * noise + trust * by_noise[i]
            by_level[i] = by_pull[i] + by_decay[i] * offset + decay * by_offset
            by_total[i] = decay * (2 * by_decay[i] * left + decay * by_left)
            by_total[i] += by_shock[i] + by_noise[i]
        level, spread = mean + decay * offset, decay**2 * left + shock
    return score, information


PEERS = {
    "Newton's method by hand, in Numba": numba_newton,
    "SciPy L-BFGS-B, analytic gradients": scipy_analytic,
    "Optimistix BFGS, in chunks": optimistix_bfgs,
    "SciPy L-BFGS-B, numerical gradients": scipy_numerical,
}
