"""The findings about an estimate: those of its status, of its method and of its residuals."""

import numpy as np

from .._data.finding import HARMFUL_SHIFT, Cause, Finding
from .._data.host import explain, findings_of
from .._diagnostics.diagnose import Diagnostics, diagnose_checked
from .._diagnostics.residuals import stepper_for
from .._diagnostics.review import Review, review_of
from .._diagnostics.wording import rounded
from .._inference.result import Estimate, Fit
from .._levy.bias import cauchy_scale_ratio
from .._levy.density import H_RANGE
from .._levy.exponent import NU_RANGE
from .._model.status import Status
from .estimate import spread

_NO_ERROR = Finding(
    Cause.NO_ERROR,
    text="The error is estimated at zero: the data show no sign of any, and it has no interval.",
    harm="The other estimates stand.",
    cure="To say that the values are exact, leave out `with_error` (--error), or hold the error at "
    "0 with `fixed`.",
)
_SUMMED_RESIDUALS = Finding(
    Cause.BIAS,
    text="Student sums residuals over a period, so it misjudges any parameter that says how the "
    "coefficients depend on the state.",
    cure="For those use js.fit_student_levy.",
)
_AFTER_A_TREND = (Status.CONVERGED, Status.NOT_IDENTIFIED, Status.ON_BOUND, Status.ITERATION_LIMIT)


def diagnostics_of(estimate: Estimate) -> Diagnostics | None:
    """For a usable estimate that still knows its data."""
    if (problem := estimate.context) is None or Status(estimate.status.item()).failed:
        return None
    return estimate.remembered(
        "checks", lambda: diagnose_checked(problem.model, problem.path, estimate)
    )


def review(estimate: Estimate) -> Review | None:
    """For an estimate that still knows its data."""
    if (problem := estimate.context) is None:
        return None
    model, path = problem.model, problem.path
    return estimate.remembered(
        "review", lambda: review_of(stepper_for(model, path, estimate), path, estimate)
    )


@findings_of.register
def _findings(estimate: Estimate) -> list[Finding]:
    status, found = Status(estimate.status.item()), []
    if status is not Status.CONVERGED:
        found.append(_NO_ERROR if _has_no_error(estimate) else _of_status(estimate, status))
    free = {entry.name for entry in estimate.layout.estimated}
    if estimate.family == "Student" and estimate.method != "two-step" and free != {"nu"}:
        found.append(_SUMMED_RESIDUALS)
    if status.failed or (checked := review(estimate)) is None:
        return found + explain(estimate)
    if estimate.method == "bias-corrected":
        checked = checked.corrected()
    return found + checked.warnings() + _two_step_bias(estimate)


@explain.register
def _explain(estimate: Estimate) -> list[Finding]:
    """A trend is the commonest reason why a fit of mean reversion finds no maximum."""
    if _has_no_error(estimate):
        return [_NO_ERROR]
    if np.isin(estimate.status, _AFTER_A_TREND).all() and (checked := review(estimate)):
        return checked.harmful(Cause.NO_REVERSION)
    return []


def weak_reversion(fit: Fit) -> list[Finding]:
    """A mean is only defined by the reversion to it."""
    if fit.status.item() != Status.CONVERGED or not {"kappa", "mean"} <= set(fit.names):
        return []
    index = fit.names.index("kappa")
    if not abs(np.asarray(fit.theta)[index]) < 2 * spread(fit)[index]:
        return []
    text = (
        "kappa is within two standard errors of zero, so mean reversion is not established and "
        "kappa and mean are only weakly identified."
    )
    return [Finding(Cause.SHORT_SPAN, text=text)]


def _on_a_bound(estimate: Estimate) -> np.ndarray:
    """For each free parameter."""
    theta, (low, high) = np.asarray(estimate.theta)[estimate.layout.free], estimate.layout.box
    return (theta <= low) | (theta >= high)


def _of_status(estimate: Estimate, status: Status) -> Finding:
    free, groups = estimate.layout.free, {}
    if status in (Status.NOT_IDENTIFIED, Status.ON_BOUND):
        names, unknown = np.array(estimate.names)[free], np.isinf(spread(estimate)[free])
        groups = {"Not identified": names[unknown], "On a bound": names[_on_a_bound(estimate)]}
    lists = [f"{what}: {', '.join(names)}." for what, names in groups.items() if len(names)]
    return Finding(
        Cause.STATUS,
        label=status.label,
        parameters=tuple(dict.fromkeys(str(name) for names in groups.values() for name in names)),
        text=" ".join([*lists, status.message]),
    )


def _has_no_error(estimate: Estimate) -> bool:
    """Whether errors of zero are all that lies on a bound."""
    if (problem := estimate.context) is None or estimate.status.item() != Status.ON_BOUND:
        return False
    free, held = estimate.layout.free, _on_a_bound(estimate)
    theta, names = np.asarray(estimate.theta)[free], np.array(estimate.names)[free]
    is_error = np.char.partition(names, "[")[:, 0] == "error"
    return problem.model.hidden is not None and bool((is_error & (theta == 0))[held].all())


def _two_step_bias(fit: Estimate) -> list[Finding]:
    """If the known bias of the Cauchy scale spoils its interval."""
    if fit.method != "two-step" or (problem := fit.context) is None or fit.cov is None:
        return []
    values = dict(zip(fit.names, np.asarray(fit.theta), strict=True))
    steps = np.asarray(problem.path.dt)[np.asarray(problem.path.mask)]
    step = float(np.median(steps) / fit.settings.get("period", 1.0))
    nu = float(np.clip(values["nu"], *NU_RANGE))
    bias = cauchy_scale_ratio(nu, float(np.clip(step, *H_RANGE))) - 1
    # A scale that is not one parameter is known about as well as one that is.
    error = (2 / fit.n.item()) ** 0.5
    if "sigma" in values:
        error = spread(fit)[fit.names.index("sigma")] / abs(values["sigma"])
    if not abs(bias) > HARMFUL_SHIFT * error > 0:
        return []
    which = f" of {problem.model.name}" if problem.model.name else ""
    finding = Finding(
        Cause.BIAS,
        measure=bias,
        text="The two-step estimate is biased at this step:",
        harm=f"at {step:.3g} periods, in this fit{which} the scale is biased by about {bias:+.1%} "
        f"({rounded(abs(bias) / error)} standard errors), and nu with it.",
        cure='Use the exact method: method="exact", or --student-levy exact.',
    )
    return [finding]
