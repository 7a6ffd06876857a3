"""Fits of an OU process seen with error, beside statsmodels and Dynamax.

Every program takes the state to be stationary at first, and gives standard errors. All but SARIMAX,
the ready model of statsmodels, start from the same values and use the same parameters.
"""

import time
from functools import partial

import harness
import jax
import jax.numpy as jnp
import numpy as np
from exact_paths import MOVE, OU, H, N, ou_paths
from scipy import optimize, signal

import jaxsde as js

MODEL = js.models.ou().with_error(initial="stationary")
START = {"kappa": 3.0, "mean": 0.9, "sigma": 0.6, "error": MOVE / 2}
UNITS = np.array([1, 0.05, 0.01, MOVE / 10])  # about a standard error, for the peers' optimisers
SCALED = np.array(list(START.values())) / UNITS
LOOPED = 10


def discrete(scaled, xp):
    """The decay, its constant, and the variances of a step, a reading and the first state."""
    kappa, mean, sigma, error = scaled * UNITS
    decay, settled = xp.exp(-kappa * H), sigma**2 / (2 * kappa)
    return decay, mean, settled * (1 - decay**2), error**2, settled


def by_statsmodels(y):
    from statsmodels.tsa.statespace.mlemodel import MLEModel

    class Noisy(MLEModel):
        start_params = SCALED

        def update(self, params, **options):
            decay, mean, step, reading, _ = discrete(super().update(params, **options), np)
            self["transition", 0, 0], self["obs_intercept", 0, 0] = decay, mean
            self["state_cov", 0, 0], self["obs_cov", 0, 0] = step, reading

    model = Noisy(y, 1, initialization="stationary")
    model["design", 0, 0] = model["selection", 0, 0] = 1
    found = model.fit(disp=False, maxiter=200)
    return found.llf, found.bse


def by_sarimax(y):
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    found = SARIMAX(y, order=(1, 0, 0), trend="c", measurement_error=True).fit(disp=False)
    return found.llf, found.bse


def dynamax_loss(scaled, y):
    from dynamax.linear_gaussian_ssm.inference import lgssm_filter, make_lgssm_params

    decay, mean, step, reading, settled = (x.reshape(1, 1) for x in discrete(scaled, jnp))
    params = make_lgssm_params(jnp.zeros(1), settled, decay, step, jnp.eye(1), reading)
    return -lgssm_filter(params, y[:, None] - mean).marginal_loglik


slope, bend = jax.jit(jax.value_and_grad(dynamax_loss)), jax.jit(jax.hessian(dynamax_loss))


def by_dynamax(y):
    found = optimize.minimize(slope, SCALED, (y,), jac=True, method="L-BFGS-B")
    return -found.fun, np.linalg.inv(bend(found.x, y))


def by_jaxsde(y):
    found = js.fit(MODEL, js.Path(np.arange(len(y)) * H, y), init=START)
    return found.loglik, found.cov


def fits(ys):
    rows, programs = [], {"jaxsde": by_jaxsde, "statsmodels": by_statsmodels}
    for name, fit in (programs | {"SARIMAX": by_sarimax, "Dynamax": by_dynamax}).items():
        first = harness.timed(partial(fit, ys[0]), 0).first
        loop = harness.timed(lambda fit=fit: [fit(y)[0] for y in ys[:LOOPED]], 0)
        rows.append([f"{name}, one at a time", first, loop.best / LOOPED, np.mean(loop.result)])
    many = harness.timed(partial(js.batched(by_jaxsde), ys), 1)
    top = many.result[0][:LOOPED].mean()
    rows.append([f"jaxsde, {len(ys):,} at once", many.first, many.best / len(ys), top])
    header = "Program", "First call", "Each fit", "statsmodels ÷ this", "Mean log-likelihood"
    cells = [
        (name, *map(harness.duration, (first, fit)), f"{rows[1][2] / fit:.3g}", f"{top:.3f}")
        for name, first, fit, top in rows
    ]
    harness.print_table(f"OU with error, {N:,} steps", header, cells)


def lengths(rng):
    rows, decay = [], np.exp(-OU["kappa"] * H)
    for steps in 10**4, 10**5, 10**6, 10**7:
        y = signal.lfilter([MOVE], [1, -decay], rng.normal(size=steps))
        y += OU["mean"] + MOVE / 4 * rng.normal(size=steps)
        fit = partial(js.fit, MODEL, js.Path(np.arange(steps) * H, y))
        fit()
        start = time.process_time()
        found, seconds = fit(), time.process_time() - start
        rows.append((f"{steps:,}", harness.duration(seconds), harness.duration(seconds / steps)))
        assert found.converged
    harness.print_table("One fit, after compiling", ("Steps", "CPU time", "For each step"), rows)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    paths = ou_paths(np.arange(N + 1) * H, rng)
    fits(paths + MOVE / 4 * rng.normal(size=paths.shape))
    lengths(rng)
