"""Student-Lévy draws beside normal ones, and the paper's two studies beside a SciPy loop."""

import harness
import jax
import numpy as np
from scipy import optimize, special

import jaxsde as js
from jaxsde._papers.student_levy import LARGE

DRAWS, PATHS, PEER_PATHS = 4_000_000, 256, 128
KEY = jax.random.key(0)


def draws():
    normal = harness.timed(lambda: jax.random.normal(KEY, (DRAWS,)), 7)
    rows = [["jax.random.normal", harness.duration(normal.best / DRAWS), "1.00", ""]]
    for nu, h in (0.5, 1e-5), (3.0, 0.02), (50.0, 10.0):
        own = harness.timed(lambda nu=nu, h=h: js.StudentLevy(nu, h).sample(KEY, (DRAWS,)), 7)
        rows.append(
            [
                f"StudentLevy({nu:g}, {h:g})",
                harness.duration(own.best / DRAWS),
                f"{own.best / normal.best:.2f}",
                harness.duration(own.first - own.best),
            ]
        )
    harness.print_table("One draw", ["Law", "Time", "Ratio", "Table and compilation"], rows)


def scipy_two_step(y, x, case):
    """L-BFGS-B with the analytic gradient, and then a root of the score in ν."""
    count, h = int(case.first * case.per_period), 1 / case.per_period
    dy, dx = np.diff(y[: count + 1]) / h, np.diff(x[:, : count + 1]) / h

    def loss(theta):
        sigma = np.exp(theta[-1])
        e = (dy - theta[:-1] @ dx) / sigma
        pull = 2 * e / (1 + e * e)
        gradient = np.r_[-dx @ pull / sigma, count - pull @ e]
        return count * theta[-1] + np.log1p(e * e).sum(), gradient

    start = np.r_[np.zeros(len(x)), np.log(np.abs(dy)).mean()]
    found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", tol=1e-12).x
    mu, sigma, every = found[:-1], np.exp(found[-1]), case.per_period
    spread = np.log1p((np.diff(y[::every] - mu @ x[:, ::every]) / sigma) ** 2).mean()
    nu = optimize.brentq(
        lambda nu: special.digamma((nu + 1) / 2) - special.digamma(nu / 2) - spread, 0.1, 100
    )
    return np.r_[mu, sigma, nu]


def scipy_study(case):
    """Draws interpolate a table of quantiles, which is given to the loop for free."""
    n, rng = case.span * case.per_period, np.random.default_rng(0)
    x = np.stack(case.regressors(np.arange(n + 1) / case.per_period, None))
    logits = np.linspace(-25, 25, 20_001)
    quantiles = np.asarray(js.StudentLevy(case.nu, 1 / case.per_period).icdf(special.expit(logits)))
    signal = np.array(case.mu) @ x

    def run():
        for _ in range(PEER_PATHS):
            noise = np.interp(rng.logistic(size=n), logits, quantiles)
            scipy_two_step(signal + case.sigma * np.r_[0, np.cumsum(noise)], x, case)

    return run


def own_study(case):
    def trial(key):
        return js.fit_student_levy(case.path(key), first=case.first)

    return lambda: js.study(trial, PATHS, key=KEY, progress=False)


def studies():
    rows = []
    for name in "harmonic, nu 1", "harmonic, nu 2":
        case = LARGE[name]

        own = harness.timed(own_study(case), 1)
        for i in range(3):
            path = jax.device_get(case.path(jax.random.fold_in(KEY, i)))
            expected = scipy_two_step(path.y, np.stack(list(path.covariates.values())), case)
            np.testing.assert_allclose(own.result.outcomes[0].estimate[i], expected, atol=1e-3)
        peer = harness.timed(scipy_study(case), 0).best / PEER_PATHS
        times = own.best / PATHS, own.first - own.best, peer
        steps = f"{case.span * case.per_period:,}"
        rows.append([steps, *map(harness.duration, times), f"{peer / times[0]:.1f}"])
    harness.print_table(
        "Simulating one path and fitting it by two steps, within a study",
        ["Steps", "jaxsde", "Compilation", "SciPy loop", "Speed-up"],
        rows,
    )


def main():
    draws()
    studies()


if __name__ == "__main__":
    main()
