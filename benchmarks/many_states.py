"""Three noisy states and 32 parameters with no start, beside StochasticForceInference.

The system is Lorenz's, read with error at long steps, and every monomial up to degree 2 is free in
each equation. Each program runs once in a new process, so its time includes compiling.
"""

import harness
import jax.numpy as jnp
import numpy as np
from clock import work_time

import jaxsde as js

READINGS, H, SUBSTEPS, BURN_IN, SIGMA, ERROR = 2000, 0.04, 80, 200, 10**0.5, 0.3


def drift(y):
    a, b, c = y.T
    return np.stack([20 * (b - a), a * (8 - c) - b, a * b - 2 * c], -1)


def monomials(y):
    ones = jnp.append(1.0, y)
    return jnp.outer(ones, ones)[np.triu_indices(4)]


def by_jaxsde(readings, states):
    bounds = {"C": (np.full((3, 10), -np.inf), np.inf), "sigma": (0, np.inf)}
    model = js.SDE(lambda t, y, p: p["C"] @ monomials(y), lambda t, y, p: p["sigma"], bounds)
    fit = js.fit(model.with_error(), js.Path(np.arange(READINGS) * H, readings))
    ones, (first, second) = np.c_[np.ones(len(states)), states], np.triu_indices(4)
    return ones[:, first] * ones[:, second] @ np.asarray(fit.params["C"]).T


def by_peer(readings, states):
    """Its parametric estimator, which is the one for noisy readings at long steps."""
    import SFI

    data = SFI.TrajectoryCollection.from_arrays(X=readings, dt=H)
    inference = SFI.OverdampedLangevinInference(data)
    inference.infer_force(SFI.bases.monomials_up_to(order=2, dim=3, rank="vector"))
    return np.asarray(inference.force_inferred(states))


def measure(program):
    from engine_work import bare_compilation, ckls_path

    rng, y, states = np.random.default_rng(0), np.ones(3), []
    for shocks in (
        SIGMA * (H / SUBSTEPS) ** 0.5 * rng.normal(size=(BURN_IN + READINGS, SUBSTEPS, 3))
    ):
        for shock in shocks:
            y = y + drift(y) * H / SUBSTEPS + shock
        states.append(y)
    states = np.array(states[BURN_IN:])
    readings, unit = states + ERROR * rng.normal(size=states.shape), bare_compilation(ckls_path())
    start = work_time()
    found, seconds = program(readings, states), work_time() - start
    print(
        seconds, seconds / unit, ((found - drift(states)) ** 2).sum() / (drift(states) ** 2).sum()
    )


if __name__ == "__main__":
    rows = []
    for name, program in ("jaxsde", "by_jaxsde"), ("StochasticForceInference", "by_peer"):
        printed, _ = harness.in_new_process(f"from many_states import *\nmeasure({program})")
        seconds, units, error = map(float, printed.splitlines()[-1].split())
        rows.append([name, harness.duration(seconds), f"{units:.0f}", f"{error:.3f}"])
    header = "Program", "CPU time", "In bare compilations", "Relative squared error of the drift"
    harness.print_table("Noisy Lorenz, 32 parameters", header, rows)
