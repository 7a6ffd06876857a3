"""Tables 1 to 8 of Eguchi and Masuda, and their figures along λ."""

import csv
from collections import defaultdict
from collections.abc import Callable, Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

import jaxsde as js

from .design import Design, Run, Table
from .published import AGREEMENT, beside, tally

_SETTINGS = ("n", "share", "variance", "family", "lam")
FAMILIES: dict[str, Any] = {"density-power": js.DensityPower, "Hölder": js.Holder}
LAMS = tuple(tenths / 10 for tenths in range(1, 11))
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

    def path(self, key: PRNGKeyArray, jumps: js.Jumps | None = None, n: int = 5000) -> js.Path:
        source = js.SDE(self.drift, self.model.diffusion, self.model.bounds)
        return js.simulate(source, self.truth, np.linspace(0, 1, n + 1), 0.0, key=key, jumps=jumps)

    def spiked(self, key: PRNGKeyArray, share: Any, variance: Any = 1.0, n: int = 5000) -> js.Path:
        path_key, spike_key = jax.random.split(key)
        return js.add_spikes(self.path(path_key, None, n), share, variance**0.5, key=spike_key)

    def jumping(self, key: PRNGKeyArray, share: Any, variance: Any, n: int = 5000) -> js.Path:
        return self.path(key, js.Jumps(share * n, variance**0.5), n)

    def rising(self, key: PRNGKeyArray, share: Any, variance: Any, n: int = 5000) -> js.Path:
        """With jumps from the gamma law of shape 1."""
        from numpyro.distributions import Exponential

        return self.path(key, js.Jumps(share * n, Exponential(variance**-0.5)), n)


def _setting(diffusion: Any, truth: Sequence[float], box: Any, drift: Any = None) -> Setting:
    values = {f"theta{index + 1}": value for index, value in enumerate(truth)}
    model = js.SDE(None, diffusion, dict.fromkeys(values, box))
    return Setting(model, values, dict.fromkeys(values, sum(box) / 2), drift)


HARMONIC = _setting(_harmonic, (-2.0, 3.0, 0.0), (-10, 10))
RATIONAL = _setting(_rational, (2.0, 3.0), (0, 10), lambda t, y, p: y)


class Point(NamedTuple):
    """`share` is that of the observations with a spike, or the jumps' rate over `n`."""

    n: int
    share: float
    variance: float
    family: str
    lam: float  # at 0 each family is the Gaussian

    @property
    def label(self) -> str:
        data = f"{self.share:.0%}, variance {self.variance:g}" if self.share else "clean"
        estimator = f"{self.family} {self.lam:g}" if self.lam else "Gaussian"
        return f"n = {self.n}, {data}: {estimator}"


def published(study: str) -> dict[Point, dict[tuple[str, str], float]]:
    """The paper's figures, by point and then by figure and parameter."""
    text = files(__package__).joinpath("robust_tables.csv").read_text("utf-8")
    found: dict[Point, dict[tuple[str, str], float]] = defaultdict(dict)
    for row in csv.DictReader(text.splitlines()):
        if row["study"] == study:
            share, variance, lam = (float(row[name]) for name in ("share", "variance", "lam"))
            point = Point(int(row["n"]), share, variance, row["family"], lam)
            found[point] |= {(row["figure"], k): float(row[k]) for k in HARMONIC.truth if row[k]}
    return dict(found)


class Experiment(NamedTuple):
    name: str
    title: str
    setting: Setting
    contaminate: Callable[..., js.Path]
    curves: bool = True  # whether the paper draws the estimates along λ

    def trial(
        self, key: PRNGKeyArray, n: int, share: Any, variance: Any, family: str, lam: Any
    ) -> js.Fit:
        model, start = self.setting.model, self.setting.start
        path = self.contaminate(self.setting, key, share, variance, n)
        return js.fit(model, path, FAMILIES[family](lam), init=start, cov="model")

    def compare(self, run: Run, wanted: Callable[[Point], bool] = lambda point: True) -> Table:
        figures = published(self.name)
        drawn = next(point for point in figures if point[:2] == (5000, 0.01))
        curves = [Point(*drawn[:3], k, lam) for k in FAMILIES for lam in LAMS]
        points = list(filter(wanted, dict.fromkeys([*figures, *curves * self.curves])))
        grid = [dict(zip(_SETTINGS, point, strict=True)) for point in points]
        result = run.study(self.trial, self.setting.truth, name=self.name, grid=grid)
        table = result.table(keep_failed=True).to_dict("index")
        rows = [
            [
                point.label if name == "theta1" else "",
                name,
                *(
                    beside(table[*point, name], figure, figures[point].get((figure, name)), digits)
                    for figure, digits in (("mean", 4), ("sd", 4), ("coverage", 2))
                ),
                table[*point, name]["failures"],
            ]
            for point in points
            if point in figures
            for name in self.setting.truth
        ]
        truth = ", ".join(f"{value:g}" for value in self.setting.truth.values())
        facts = [("Paths", f"{run.paths:,}"), ("Truth", truth), tally(rows)]
        if set(curves) <= set(points):
            along = result.select(n=5000, share=0.01, variance=drawn.variance, lam=LAMS)
            facts += self._along_lam(run, along)
        return Table(
            f"{self.title} (Eguchi and Masuda)",
            facts,
            ("data: estimator", "", "mean", "s.d.", "coverage", "failed"),
            rows,
            [
                AGREEMENT,
                "The data are n steps on [0, 1]. A percentage is that of the observations with a "
                "spike, or the jumps' rate over n. Coverage is that of 95% intervals from the "
                "model-based covariance. As in the paper, no path is left out.",
            ],
        )

    def _along_lam(self, run: Run, along: js.Study) -> list[tuple[str, str]]:
        for kind in "mean", "sd", "coverage":
            run.draw(f"{self.name}-{kind}", along, kind=kind, along="lam")
        run.draw(f"{self.name}-qq", along.select(lam=0.2), kind="qq")
        errors = (along.table()["rmse"] ** 2).groupby(["family", "lam"]).sum()
        best = ", ".join(f"{name} {errors[name].idxmin():g}" for name in FAMILIES)
        return [("Least error", f"at n = 5000 and 1%: {best}")]


EXPERIMENTS = {
    each.name: each
    for each in (
        Experiment("spikes", "Robust fits under spikes", HARMONIC, Setting.spiked),
        Experiment("jumps", "Robust fits under normal jumps", HARMONIC, Setting.jumping),
        Experiment("gamma-jumps", "Robust fits under gamma jumps", HARMONIC, Setting.rising),
        Experiment(
            "jump-diffusion", "Robust fits of a jump diffusion", RATIONAL, Setting.jumping, False
        ),
    )
}
DESIGNS = {k: Design(x.title[0].lower() + x.title[1:], x.compare) for k, x in EXPERIMENTS.items()}
