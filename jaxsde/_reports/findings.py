"""The findings about an estimate: those of its status, of its method and of its residuals."""

from typing import Any

import numpy as np

from .._compiler.trees import with_fields
from .._data.finding import HARMFUL_SHIFT, Cause, Finding
from .._data.host import explain, findings_of
from .._diagnostics.diagnose import Diagnostics, diagnose_fitted, has_residuals
from .._diagnostics.differences import series_differ
from .._diagnostics.fitted import Fitted, restored_spec, spec_of, structure_of
from .._diagnostics.hidden_volatility import unread_volatility
from .._diagnostics.probe import probe
from .._diagnostics.review import Review, review_of
from .._diagnostics.wording import rounded
from .._inference.result import Estimate, Fit
from .._levy.bias import cauchy_scale_ratio
from .._levy.density import H_RANGE
from .._levy.exponent import NU_RANGE
from .._model.status import Status
from .effects import no_error_in, spread_on_a_bound
from .estimate import spread

_NO_ERROR = Finding(
    Cause.NO_ERROR,
    text="The error is estimated at zero: the data show no sign of any, and it has no interval.",
    harm="The other estimates stand.",
    cure="To say that the values are exact, leave out `with_error` (--error), or hold the error at "
    "0 with `fixed`.",
)
_FELL_BACK = Finding(
    Cause.OTHER,
    text="The fast form of the objective did not match its plain definition on this model, so the "
    "fit was made plainly.",
    harm="The result is sound, but took longer.",
    cure="Pass plain=True to `fit` to go straight there, as a fit under `jit` or `vmap` must.",
)
_SUMMED_RESIDUALS = Finding(
    Cause.BIAS,
    text="Student sums residuals over a period, so it misjudges any parameter that says how the "
    "coefficients depend on the state.",
    cure="For those use js.fit_student_levy.",
)
_AFTER_A_TREND = (Status.CONVERGED, Status.NOT_IDENTIFIED, Status.ON_BOUND, Status.ITERATION_LIMIT)


def diagnostics_of(estimate: Estimate) -> Diagnostics | None:
    """For a usable estimate that still knows its data, and has residuals."""
    if estimate.context is None or Status(estimate.status.item()).failed:
        return None
    checks = estimate.remembered("checks", lambda: diagnose_fitted(_on_own_data(estimate)))
    return checks if has_residuals(checks) else None


def review(estimate: Estimate) -> Review | None:
    """For an estimate that still knows its data."""
    if estimate.context is None:
        return None
    return estimate.remembered("review", lambda: review_of(_on_own_data(estimate)))


def differences(estimate: Estimate) -> Finding | None:
    """Among the series of a usable pooled estimate, harmless ones included."""
    if estimate.context is None or Status(estimate.status.item()).failed:
        return None
    return estimate.remembered("differences", lambda: series_differ(estimate))


def _on_own_data(estimate: Estimate) -> Fitted:
    problem = estimate.context
    assert problem is not None
    return Fitted.on(spec_of(estimate, problem.model), problem.path, estimate)


@findings_of.register
def _findings(estimate: Estimate) -> list[Finding]:
    status, found = Status(estimate.status.item()), []
    if status is not Status.CONVERGED:
        is_exact = _has_no_error(estimate)
        own = no_error_in(estimate, _NO_ERROR) if is_exact else spread_on_a_bound(estimate)
        found.append(own or _of_status(estimate, status))
        found += unread_volatility(estimate.context)
    if estimate.context is not None and estimate.context.fell_back:
        found.append(_FELL_BACK)
    if _sums_residuals(estimate):
        found.append(_SUMMED_RESIDUALS)
    if status.failed or (checked := review(estimate)) is None:
        return found + explain(estimate)
    if estimate.method == "bias-corrected":
        checked = checked.corrected()
    if (differing := differences(estimate)) and differing.is_harmful:
        found.append(differing)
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
    """A mean is only defined by the reversion to it, so it is lost as the rate goes to zero.

    A parameter is such a rate if halving it halves the drift's slope. The means are those whose
    effects on the drift are halved too.
    """
    checks = diagnostics_of(fit) if fit.status.item() == Status.CONVERGED else None
    if checks is None or not np.isfinite(checks.reversions.item()):
        return []
    layout, theta, fitted = fit.layout, np.asarray(fit.theta), _on_own_data(fit)
    structure = fitted.structure
    in_drift = layout.spread(entry in structure.drift for entry in layout.entries)[layout.free]
    rates = layout.spread(entry in structure.slope and not entry.shape for entry in layout.entries)

    def effects(theta: np.ndarray) -> np.ndarray:
        """The drift's slope in the state, and then the size of that in each free parameter."""
        found = probe(with_fields(fitted, fit=with_fields(fit, theta=theta)))
        slopes = np.asarray(found.mean_slopes, float) * np.exp(found.log_scale)
        return np.r_[np.trace(found.scales.jacobian), np.nansum(np.abs(slopes), (1, 2))]

    for index in np.flatnonzero(rates & (np.abs(theta) < 2 * spread(fit))):
        halved = np.where(np.arange(len(theta)) == index, theta / 2, theta)
        halves = np.isclose(2 * effects(halved), effects(theta), rtol=0.2, atol=0)
        if halves[0] and len(halves) > 1 and (means := layout.free[halves[1:] & in_drift]).size:
            names = tuple(fit.names[i] for i in (index, *means))
            text = (
                f"{names[0]} is within two standard errors of zero, so mean reversion is not "
                f"established and {' and '.join(names)} are only weakly identified."
            )
            return [Finding(Cause.SHORT_SPAN, parameters=names, text=text)]
    return []


def _sums_residuals(estimate: Estimate) -> bool:
    """Whether `Student` has estimated more than its tail index."""
    traits = restored_spec(estimate).likelihood.traits
    others = {entry.name for entry in estimate.layout.estimated} - {traits.tail_index}
    return traits.tails == "Student" and estimate.method != "two-step" and bool(others)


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
    layout, held = estimate.layout, _on_a_bound(estimate)
    if problem.is_local or np.asarray(estimate.theta)[layout.free][held].any():
        return False
    diffusion = structure_of(problem.model, layout, problem.path).diffusion
    entries = layout.spread(range(len(layout.entries)))[layout.free]
    in_error = problem.roles()[0] & [layout.entries[i] not in diffusion for i in entries]
    # If the error has several parameters, one of them at zero need not make it vanish.
    return len(set(entries[in_error])) == 1 and bool(in_error[held].all())


def _two_step_bias(fit: Any) -> list[Finding]:
    """If the known bias of the Cauchy scale spoils its interval."""
    if fit.method != "two-step" or (problem := fit.context) is None or fit.cov is None:
        return []
    steps = np.asarray(problem.path.dt)[np.asarray(problem.path.mask)]
    step = float(np.median(steps) / fit.settings.get("period", 1.0))
    nu = float(np.clip(fit.params[problem.likelihood.traits.tail_index], *NU_RANGE))
    bias = cauchy_scale_ratio(nu, float(np.clip(step, *H_RANGE))) - 1
    # The standard error of the scale's mean logarithm, by the delta method.
    free, slopes = fit.layout.free, np.nanmean(probe(_on_own_data(fit)).scale_slopes, (1, 2))
    error = (2 / fit.n.item()) ** 0.5
    if slopes.size:
        moving = np.flatnonzero(slopes)
        gradient, moving = slopes[moving] / spread(fit)[free[moving]], free[moving]
        error = np.sqrt(gradient @ np.asarray(fit.cov)[np.ix_(moving, moving)] @ gradient)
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
