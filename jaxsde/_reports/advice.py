"""What a fit's diagnostics mean, in words."""

import jax
import numpy as np

from .._diagnostics.diagnose import Diagnostics
from .._diagnostics.jumps import Detection
from .._diagnostics.residuals import HEAVY_TAILED
from .._model.path import Origin
from .plain import counted

Event = tuple[int, str, float]

_COARSE = 0.1
_FEW_REVERSIONS = 30
_LISTED = 5
SCHEME_TITLES = {"kessler": "Kessler", "shoji-ozaki": "Shoji-Ozaki", "moments": "moment"}
NO_REVERSION = (
    "The data show no mean reversion to estimate: the series trends, and is not pulled back to any "
    "level within its range. Use a model without one, such as brownian or gbm, or fit what is left "
    "when the trend is removed."
)


def warnings_from(checks: Diagnostics) -> list[str]:
    """Faults that make the estimate misleading, where the evidence is strong."""
    count = np.count_nonzero(~np.isnan(checks.detection.residuals))
    coarseness, reversions = checks.coarseness.item(), checks.reversions.item()
    bounce, kurtosis = checks.bounce.item(), checks.kurtosis.item()
    found = []
    if coarseness > _COARSE and checks.scheme in ("euler", "milstein"):
        found.append(
            "The step is too coarse for Euler's approximation: the drift's rate times the step is "
            f"{coarseness:.2g}, so rates and the diffusion come out too small. Use "
            'model.with_scheme("moments"), or --scheme moments.'
        )
    elif coarseness > 5 * _COARSE and checks.scheme != "exact":
        remedy = "finer data" if checks.scheme == "moments" else 'model.with_scheme("moments")'
        found.append(
            f"The step is coarse even for the {SCHEME_TITLES[checks.scheme]} approximation: the "
            f"drift's rate times the step is {coarseness:.2g}. Use {remedy}."
        )
    if checks.trends.item():
        found.append(NO_REVERSION)
    elif reversions < _FEW_REVERSIONS:
        found.append(
            "The span is too short to pin down mean reversion: its rate times the span is "
            f"{reversions:.2g}. The rate tends to come out too high, by about 4 over the span, and "
            "the drift's intervals are unreliable. More frequent data will not help."
        )
    normal_theory = checks.family not in ("robust", "Poisson", *HEAVY_TAILED)
    if normal_theory and kurtosis > 1 and checks.tails_pvalue.item() < 1e-8:
        found.append(
            f"The data look jumpy: the residuals' excess kurtosis is {kurtosis:.3g}, and jumps or "
            'spikes inflate this fit\'s diffusion. Use a robust likelihood: js.Holder("auto"), or '
            "--likelihood holder."
        )
    if bounce < -max(0.05, 4 / count**0.5):
        found.append(
            "The data look noisy: moves tend to be reversed at the next step (the signs' "
            f"correlation is {bounce:.2f}), which inflates the diffusion and mean reversion. Use "
            "a coarser step, or js.kernel_drift and js.kernel_diffusion (jaxsde drift)."
        )
    return found


def residual_facts(checks: Diagnostics) -> list[tuple[str, str]]:
    if checks.family in HEAVY_TAILED:
        return [("Residuals", f"autocorrelation {_pvalue(checks.autocorrelation_pvalue)}")]
    verdict = "pass" if jax.device_get(checks).passed else "fail"
    tails, memory = _pvalue(checks.tails_pvalue), _pvalue(checks.autocorrelation_pvalue)
    return [("Residuals", f"{verdict} (normal tails {tails}, no autocorrelation {memory})")]


def outlier_notes(checks: Diagnostics) -> list[str]:
    found = checks.detection
    if checks.family in HEAVY_TAILED or not (each := events(found)):
        return []
    parts = [_listed(origin_of(found), each, kind) for kind in ("jump", "spike")]
    ending = " This likelihood discounts them; the residual tests do not."
    ending *= checks.family == "robust"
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
    places = ", ".join(
        origin.locate(row).partition(" (")[0] for row, _, _ in largest(each, _LISTED)
    )
    which = "the largest at" if len(each) > _LISTED else "at"
    return f"{counted(len(each), kind)} ({which} {places})" if each else ""


def _pvalue(value: object) -> str:
    number = float(np.asarray(value))
    return "p < 0.001" if number < 0.001 else f"p = {number:.3f}"
