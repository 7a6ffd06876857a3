"""Error and coverage of the default curves on drifts that neither paper tries."""

import harness
import jax
import jax.numpy as jnp
import numpy as np

import jaxsde as js
from jaxsde._reports.drift import MOST_FLATTENING

PATHS, TIMES = 100, np.arange(5001) / 50
# The coefficients of x, x³ and sin 4x, and the standard deviation of the noise.
DESIGNS = {
    "`−x`": (-1, 0, 0, 0),
    "`−x/20`": (-0.05, 0, 0, 0),
    "`−x + 2 sin 4x`": (-1, 0, 2, 0),
    "`2x − 2x³`": (2, -2, 0, 0),
    "`2x − 2x³`, noise 0.1": (2, -2, 0, 0.1),
    "`2x − 2x³`, noise 0.3": (2, -2, 0, 0.3),
    "`2x − 2x³`, noise 0.5": (2, -2, 0, 0.5),
    "`−x`, noise 0.2": (-1, 0, 0, 0.2),
}
ESTIMATORS = {
    "kernel_drift": js.kernel_drift,
    "drift_posterior": lambda path: js.drift_posterior(path).curve(),
    "kernel_diffusion": js.kernel_diffusion,
}


@js.batched
def scores(design, key):
    """Each estimator's mean squared error and coverage over its grid, and whether it warns."""
    path_key, noise_key = jax.random.split(key)
    model = js.SDE(
        lambda t, y, p: design[0] * y + design[1] * y**3 + design[2] * jnp.sin(4 * y),
        lambda t, y, p: 1 + 0.3 * jnp.tanh(y),
    )
    path = js.simulate(model, {}, TIMES, 0.0, key=path_key, substeps=4)
    path = path.replace(y=path.y + design[3] * jax.random.normal(noise_key, path.y.shape))
    rows = []
    for estimate in ESTIMATORS.values():
        curve = estimate(path)
        truth = getattr(model, curve.quantity)(0.0, curve.grid, {})
        covered = (curve.lower <= truth) & (truth <= curve.upper)
        error, warned = jnp.nanmean((curve.mean - truth) ** 2), curve.flattening > MOST_FLATTENING
        rows.append([error, covered.mean(where=curve.supported), warned])
    return jnp.array(rows)


def main():
    keys, rows = jax.random.split(jax.random.key(0), PATHS), []
    for name, design in DESIGNS.items():
        figures = np.asarray(scores(np.tile(np.array(design, float), (PATHS, 1)), keys))
        cells = zip(figures.mean(0), figures[..., 1].std(0) / np.sqrt(PATHS), strict=True)
        texts = (f"{mse**0.5:.3f}, {c:.3f} ± {se:.3f}" for (mse, c, _), se in cells)
        rows.append([name, *texts, f"{figures[..., 2].mean():.2f}"])
    harness.print_table(
        f"Root mean squared error, and coverage of the 95% band: {PATHS} paths",
        ["Drift", *ESTIMATORS, "Warned"],
        rows,
    )


if __name__ == "__main__":
    main()
