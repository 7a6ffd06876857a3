"""The studies of Eguchi and Masuda, at n = 5,000."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

import jaxsde as js

from . import robust_tables
from .design import Design, Run, Table
from .published import AGREEMENT, beside
from .robust_tables import LAMS

TIMES = np.linspace(0, 1, 5001)


def _harmonic(t: Any, y: Any, p: Any) -> Any:
    angle = 2 * jnp.pi * t
    waves = jnp.cos(angle), jnp.sin(angle), jnp.cos(2 * angle)
    return jnp.exp((p["theta1"] * waves[0] + p["theta2"] * waves[1] + p["theta3"] * waves[2]) / 2)


def _rational(t: Any, y: Any, p: Any) -> Any:
    return (p["theta1"] + p["theta2"] * y**2) / (1 + y**2)


class Setting(NamedTuple):
    """The model that is fitted, which leaves out the `drift` of the data."""

    model: js.SDE
    truth: dict[str, float]
    start: dict[str, float]
    drift: Callable[..., Any] | None = None

    def path(self, key: PRNGKeyArray, jumps: js.Jumps | None = None) -> js.Path:
        source = js.SDE(self.drift, self.model.diffusion, self.model.bounds)
        return js.simulate(source, self.truth, TIMES, 0.0, key=key, jumps=jumps)

    def spiked(self, key: PRNGKeyArray, probability: Any) -> js.Path:
        path_key, spike_key = jax.random.split(key)
        return js.add_spikes(self.path(path_key), probability, 1.0, key=spike_key)


def _setting(diffusion: Any, truth: Sequence[float], box: Any, drift: Any = None) -> Setting:
    values = {f"theta{index + 1}": value for index, value in enumerate(truth)}
    model = js.SDE(None, diffusion, dict.fromkeys(values, box))
    return Setting(model, values, dict.fromkeys(values, sum(box) / 2), drift)


HARMONIC = _setting(_harmonic, (-2.0, 3.0, 0.0), (-10, 10))
RATIONAL = _setting(_rational, (2.0, 3.0), (0, 10), lambda t, y, p: y)


def _jumping(setting: Setting, gamma: bool, key: PRNGKeyArray) -> list[js.Path]:
    from numpyro.distributions import Exponential

    size = Exponential(1.0) if gamma else 3**0.5  # the gamma law of shape and scale 1
    return [setting.path(key, js.Jumps(rate, size)) for rate in (50, 250)]


def _spiked(key: PRNGKeyArray) -> list[js.Path]:
    return [HARMONIC.spiked(key, probability) for probability in (0, 0.01, 0.05)]


def _compare(
    title: str, setting: Setting, paths: Callable[..., list[js.Path]], published: Any, run: Run
) -> Table:
    def fits(path: js.Path, family: Any, lams: Sequence[float]) -> Any:
        def at(lam: Any) -> Any:
            return js.fit(setting.model, path, family(lam), init=setting.start, cov="model")

        return jax.lax.map(at, jnp.array(lams))

    def trial(key: PRNGKeyArray) -> dict[str, Any]:
        # Mapping over the data and λ compiles each family once. At λ = 0 each is the Gaussian.
        stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *paths(key))
        families = ("density-power", js.DensityPower, [0.0, *LAMS]), ("Hölder", js.Holder, [*LAMS])
        results = {}
        for name, family, lams in families:
            batch = jax.lax.map(partial(fits, family=family, lams=lams), stacked)
            for row, case in enumerate(published):
                for column, lam in enumerate(lams):
                    label = f"{case}: {f'{name} {lam}' if lam else 'Gaussian'}"
                    results[label] = jax.tree.map(lambda x, at=(row, column): x[at], batch)
        return results

    table, rows = run.study(trial, setting.truth).table(), []
    for case, estimators in published.items():
        for estimator, (means, sds, *coverages) in estimators.items():
            label = f"{case}: {estimator}"
            for index, name in enumerate(setting.truth):
                row = table.loc[label, name]
                rows.append([
                    label if index == 0 else "",
                    name,
                    beside(row, "mean", means[index], 4),
                    beside(row, "sd", sds[index], 4),
                    beside(row, "coverage", coverages[0][index] if coverages else None, 2),
                    int(row["failures"]),
                ])  # fmt: skip
    truth = ", ".join(f"{value:g}" for value in setting.truth.values())
    return Table(
        f"{title} (Eguchi and Masuda)",
        [("Paths", f"{run.paths:,}"), ("Increments", "5,000 on [0, 1]"), ("Truth", truth)],
        ("data: estimator", "", "mean", "s.d.", "coverage", "failed"),
        rows,
        [AGREEMENT, "Coverage is that of 95% intervals from the model-based covariance."],
    )


def _design(title: str, setting: Setting, paths: Any, published: Any) -> Design:
    return Design(title[0].lower() + title[1:], partial(_compare, title, setting, paths, published))


DESIGNS = {
    "spikes": _design("Robust fits under spikes", HARMONIC, _spiked, robust_tables.SPIKES),
    "jumps": _design(
        "Robust fits under normal jumps",
        HARMONIC,
        partial(_jumping, HARMONIC, False),
        robust_tables.NORMAL_JUMPS,
    ),
    "gamma-jumps": _design(
        "Robust fits under gamma jumps",
        HARMONIC,
        partial(_jumping, HARMONIC, True),
        robust_tables.GAMMA_JUMPS,
    ),
    "jump-diffusion": _design(
        "Robust fits of a jump diffusion",
        RATIONAL,
        partial(_jumping, RATIONAL, False),
        robust_tables.JUMP_DIFFUSION,
    ),
}
