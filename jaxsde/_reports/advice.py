"""What a fit's diagnostics mean, in words."""

import jax
import numpy as np

from .._data.notes import counted
from .._data.path import Origin
from .._diagnostics.diagnose import Diagnostics, spec_behind
from .._diagnostics.jumps import Detection
from .._diagnostics.review import is_of_the_library
from .._likelihoods.base import Likelihood

Event = tuple[int, str, float]

_LISTED = 5


def residual_facts(checks: Diagnostics) -> list[tuple[str, str]]:
    if spec_behind(checks).is_heavy_tailed:
        return [("Residuals", f"autocorrelation {_pvalue(checks.autocorrelation_pvalue)}")]
    verdict = "pass" if jax.device_get(checks).passed else "fail"
    tails, memory = _pvalue(checks.tails_pvalue), _pvalue(checks.autocorrelation_pvalue)
    return [("Residuals", f"{verdict} (normal tails {tails}, no autocorrelation {memory})")]


def unchecked_notes(likelihood: Likelihood) -> list[str]:
    if is_of_the_library(likelihood):
        return []
    return [
        f"{type(likelihood).__name__} is a likelihood of your own, so the checks for bias from "
        "outliers, noise, dependence and long steps were left out. js.study can measure its bias."
    ]


def outlier_notes(checks: Diagnostics) -> list[str]:
    found, spec = checks.detection, spec_behind(checks)
    if spec.is_heavy_tailed or not (each := events(found)):
        return []
    parts = [_listed(origin_of(found), each, kind) for kind in ("jump", "spike")]
    ending = " This likelihood discounts them; the residual tests do not." if spec.is_robust else ""
    gaps = np.diff([row for row, _, _ in each])
    if len(gaps) >= 10 and np.median(gaps) < len(found.jumps) / len(gaps) / 4:
        ending += " They cluster in time, which suggests a volatility that the model misses."
    return [f"Found {', and '.join(filter(None, parts))}.{ending}"]


def events(found: Detection) -> list[Event]:
    """In order of time: the observation after each jump or at each spike, its kind and size."""
    z = np.asarray(found.residuals)
    sizes = z if z.ndim == 1 else np.linalg.norm(z, axis=1)
    rows = [(int(i) + 1, "jump") for i in np.flatnonzero(found.jumps)]
    rows += [(int(i), "spike") for i in np.flatnonzero(found.spikes)]
    return [(row, kind, float(sizes[row - 1])) for row, kind in sorted(rows)]


def origin_of(found: Detection) -> Origin:
    return Origin() if found.path is None else found.path.origin


def largest(each: list[Event], count: int) -> list[Event]:
    """The largest few, in order of time."""
    return sorted(sorted(each, key=lambda event: -abs(event[2]))[:count])


def _listed(origin: Origin, both: list[Event], kind: str) -> str:
    each = [event for event in both if event[1] == kind]
    places = ", ".join(origin.locate(row, briefly=True) for row, _, _ in largest(each, _LISTED))
    which = "the largest at" if len(each) > _LISTED else "at"
    return f"{counted(len(each), kind)} ({which} {places})" if each else ""


def _pvalue(value: object) -> str:
    number = float(np.asarray(value))
    return "p < 0.001" if number < 0.001 else f"p = {number:.3f}"
