"""Fits of an OU process seen with error, beside Numba, statsmodels, Dynamax and dynestyx.

`python benchmarks/filters.py [batch] [fits] [gradient] [lengths]`. All but SARIMAX, the ready model
of statsmodels, start from the same values and use the same parameters.
"""

import sys
from functools import partial
from importlib.util import find_spec

import harness
import jax
import jax.numpy as jnp
import numpy as np
from clock import work_time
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


def batch(ys):
    """From a flat start. Only jaxsde gives standard errors."""
    from peers import numba_filter

    model, t = js.models.ou().with_error(), np.arange(N + 1) * H

    def ours(likelihood, **options):
        return js.batched(lambda y: js.fit(model, js.Path(t, y), likelihood, init=START, **options))

    found = {
        "A filter derived by hand, in Numba": partial(numba_filter, ys, SCALED * UNITS, H),
        "jaxsde": partial(ours(js.Gaussian()), ys),
        "jaxsde, Hölder with its gate": partial(ours(js.Holder(0.3)), ys),
    }
    found = {name: harness.timed(call) for name, call in found.items()}
    peer, gaussian, _ = found.values()
    errors = np.sqrt(np.diagonal(gaussian.result.cov, 0, 1, 2))
    apart = np.abs(gaussian.result.theta - peer.result) / errors
    assert apart[np.asarray(gaussian.result.status == 0)].max() < 0.01
    rows = [
        (name, *map(harness.duration, (x.first, x.best)), f"{peer.best / x.best:.2f}")
        for name, x in found.items()
    ]
    header = "Program", "First call", "Later calls", "Speed ÷ Numba's"
    harness.print_table(f"{len(ys):,} fits of OU with error, {N:,} steps", header, rows)


def dynestyx_loglik(source, scaled, y):
    import dynestyx
    from dynestyx.inference.configs.filter import KFConfig

    decay, mean, step, reading, settled = (x.reshape(1, 1) for x in discrete(scaled, jnp))
    first = {"initial_mean": jnp.zeros(1), "initial_cov": settled}
    dynamics = dynestyx.LTI_discrete(decay, step, jnp.eye(1), reading, **first)
    data = {"obs_times": jnp.arange(float(len(y))), "obs_values": y[:, None] - mean}
    with dynestyx.Filter(KFConfig(filter_source=source)):
        return dynestyx.condition("y", dynamics, **data).marginal_loglik


def gradient(ys):
    """What NUTS and optax pay at each step."""
    t = np.arange(N + 1) * H

    def ours(scaled, y):
        return js.loglik(MODEL, dict(zip(START, scaled * UNITS, strict=True)), js.Path(t, y))

    programs = {"jaxsde": ours, "Dynamax": lambda *at: -dynamax_loss(*at)}
    if find_spec("dynestyx"):  # it needs Python 3.12
        programs["dynestyx, through Dynamax"] = partial(dynestyx_loglik, "cd_dynamax")
        programs["dynestyx, through cuthbert"] = partial(dynestyx_loglik, "cuthbert")
    rows, found = [], []
    for name, loglik in programs.items():
        found.append(harness.timed(partial(jax.jit(jax.value_and_grad(loglik)), SCALED, ys[0]), 10))
        np.testing.assert_allclose(found[-1].result[1], found[0].result[1], rtol=1e-3)
        _, first, best = found[-1]
        rows.append([name, *map(harness.duration, (first, best)), f"{best / found[0].best:.3g}"])
    header = "Program", "First call", "Later calls", "Time ÷ jaxsde's"
    harness.print_table(f"One value and gradient, {N:,} steps", header, rows)


def fits(ys):
    """From the stationary law. Every program gives standard errors."""
    rows, programs = [], {"jaxsde": by_jaxsde, "statsmodels": by_statsmodels}
    for name, fit in (programs | {"SARIMAX": by_sarimax, "Dynamax": by_dynamax}).items():
        first = harness.timed(partial(fit, ys[0]), 0).first
        loop = harness.timed(lambda fit=fit: [fit(y)[0] for y in ys[:LOOPED]], 0)
        rows.append([name, first, loop.best / LOOPED, np.mean(loop.result)])
    header = "Program", "First call", "Each fit", "statsmodels ÷ this", "Mean log-likelihood"
    cells = [
        (name, *map(harness.duration, (first, fit)), f"{rows[1][2] / fit:.3g}", f"{top:.3f}")
        for name, first, fit, top in rows
    ]
    harness.print_table(f"One fit at a time, {N:,} steps", header, cells)


def long_fit(steps):
    """Prints the CPU time of a second call."""
    rng, decay = np.random.default_rng(0), np.exp(-OU["kappa"] * H)
    y = signal.lfilter([MOVE], [1, -decay], rng.normal(size=steps))
    y += OU["mean"] + MOVE / 4 * rng.normal(size=steps)
    fit = partial(js.fit, MODEL, js.Path(np.arange(steps) * H, y))
    assert fit().converged
    start = work_time()
    fit()
    print(work_time() - start)


def lengths(_):
    rows = []
    for steps in 10**5, 10**6, 10**7:
        printed, peak = harness.in_new_process(f"import filters\nfilters.long_fit({steps})")
        times = map(harness.duration, (float(printed), float(printed) / steps))
        rows.append((f"{steps:,}", *times, f"{peak:.2f} GB"))
    header = "Steps", "CPU time", "For each step", "Peak memory"
    harness.print_table("One fit with its checks, after compiling", header, rows)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    paths = ou_paths(np.arange(N + 1) * H, rng)
    paths += MOVE / 4 * rng.normal(size=paths.shape)
    for table in batch, fits, gradient, lengths:
        if table.__name__ in sys.argv[1:] or not sys.argv[1:]:
            table(paths)
