"""On the design of Eguchi and Masuda: finding the outliers, and spikes in the covariates."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

import jaxsde as js

from .design import Design, Run, Table
from .robust import FAMILIES, HARMONIC

_METHODS = ("kmeans", "threshold")
# From the one path of each kind that the paper clusters.
_PUBLISHED = {"1% spikes, share found/kmeans": "0.74", "jumps at rate 50, flagged/kmeans": "38"}


def _clustered(key: PRNGKeyArray) -> dict[str, Any]:
    def flags(path: js.Path) -> dict[str, tuple[Array, Array]]:
        fit = js.fit(HARMONIC.model, path, FAMILIES["Hölder"](0.2), init=HARMONIC.start)
        found = {k: js.detect_jumps(HARMONIC.model, path, fit, method=k) for k in _METHODS}
        return {k: (each.spikes, each.spikes.sum() + each.jumps.sum()) for k, each in found.items()}

    paths = HARMONIC.spiked(key, 0.0), HARMONIC.spiked(key, 0.01), HARMONIC.jumping(key, 0.01, 3)
    found = jax.lax.map(flags, jax.tree.map(lambda *leaves: jnp.stack(leaves), *paths))
    spiked = paths[0].y != paths[1].y
    return {
        "clean, flagged": {k: found[k][1][0] for k in _METHODS},
        "1% spikes, share found": {
            k: (found[k][0][1] & spiked).sum() / spiked.sum() for k in _METHODS
        },
        "jumps at rate 50, flagged": {k: found[k][1][2] for k in _METHODS},
    }


def clusters(run: Run) -> Table:
    values = run.study(_clustered, name="clusters").to_frame()["estimate"]
    rows = [
        [label.replace("/", ": "), x.mean(), *x.quantile([0.05, 0.95]), _PUBLISHED.get(label)]
        for label, x in values.groupby("estimator", sort=False)
    ]
    return Table(
        "Finding spikes and jumps (Eguchi and Masuda, section 4.3)",
        [("Paths", f"{run.paths:,}"), ("Fit", "Hölder 0.2, on 5,000 increments")],
        ("data: rule", "mean", "5%", "95%", "published"),
        rows,
        ["The paper clusters one path of each kind, and chooses the number of clusters by eye."],
    )


def _volatility(t: Any, y: Any, p: Any, x: Any) -> Array:
    return jnp.exp(jnp.stack([p[name] for name in HARMONIC.truth]) @ x["x"] / 2)


_REGRESSION = js.SDE(None, _volatility, HARMONIC.model.bounds, covariates=["x"])


def _spiked_covariates(key: PRNGKeyArray, n: int, share: Any, family: str, lam: Any) -> js.Fit:
    """The observations and each regressor have their own standard normal spikes."""
    path_key, where_key, size_key = jax.random.split(key, 3)
    path, angle = HARMONIC.spiked(path_key, share, 1.0, n), np.linspace(0, 2 * np.pi, n + 1)
    x = np.column_stack([np.cos(angle), np.sin(angle), np.cos(2 * angle)])
    hit = jax.random.uniform(where_key, x.shape) < share
    seen = js.Path(
        path.t, path.y, {"x": x + jnp.where(hit, jax.random.normal(size_key, x.shape), 0)}
    )
    return js.fit(_REGRESSION, seen, FAMILIES[family](lam), init=HARMONIC.start)


def covariates(
    run: Run, sizes: Sequence[int] = (5000,), families: Sequence[str] = tuple(FAMILIES)
) -> Table:
    data = {"n": sizes, "share": [0, 0.002, 0.01, 0.05]}
    grid = [
        data | {"family": families[0], "lam": 0},
        data | {"family": families, "lam": [0.2, 0.5]},
    ]
    result = run.study(_spiked_covariates, HARMONIC.truth, name="covariates", grid=grid)
    run.draw("covariates-bias", result.select(lam=[0.2, 0.5]), kind="bias", along="share")
    rows = [
        [
            f"n = {n}, {share:.1%}: {f'{family} {lam}' if lam else 'Gaussian'}",
            name,
            *(f"{row[figure]:.4f}" for figure in ("mean", "sd")),
            f"{row['coverage']:.2f}",
            int(row["failures"]),
        ]
        for (n, share, family, lam, name), row in result.table().sort_index().iterrows()
    ]
    return Table(
        "Robust fits when the covariates have spikes too",
        [("Paths", f"{run.paths:,}"), ("Truth", "-2, 3, 0")],
        ("data: estimator", "", "mean", "s.d.", "coverage", "failed"),
        rows,
        ["Eguchi and Masuda allow for contaminated covariates, and simulate none."],
    )


DESIGNS = {
    "clusters": Design("finding spikes and jumps by K-means and by a threshold", clusters),
    "covariates": Design("robust fits when the covariates have spikes too", covariates),
}
