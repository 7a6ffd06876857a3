"""Which cures `autofit` tries, in what order, and how it judges each."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._data.finding import HARMFUL_WIDENING, Cause, Finding
from .._diagnostics.cures import (
    AVERAGE,
    ERROR,
    HAC,
    JUMPS,
    MOMENTS,
    ROBUST,
    SERIES,
    error_in_each,
    random_in,
)
from .._diagnostics.review import Review
from .._diagnostics.wording import rounded
from .._inference.result import Fit
from .._model.status import Status
from .._reports.findings import diagnostics_of, differences
from .plan import Plan

# A cure that costs no precision is worth taking for less harm than is worth a warning.
_WORTH_CURING = 0.3
_GATED_LAM, _MILD_LAM = 0.3, 0.1
_STRONG = 2.0  # clustering, by the factor of the standard errors
_CLEAR_GAIN = 1.353  # of log-likelihood: a test at 5% of a size whose null is on the boundary
_FEWEST_JUMPS, _MOST_SPIKES, _UNLIKELY = 10, 0.2, 0.001


class Trial(NamedTuple):
    name: str
    plan: Plan
    choice: str  # in words, and then the reason
    reason: str
    works: Callable[[Fit, Review], bool] = lambda fit, review: True
    fault: str = "the residuals then showed that it does not fit"
    rival: Plan | None = None  # another account of the same signs, which it must beat by AIC


def trials(plan: Plan, fit: Fit, review: Review) -> Iterator[Trial]:
    """Those that this fit calls for. Each can make way for the next, so one is tried at a time."""
    subject, model = review.subject, review.subject.spec.model
    unchanged = model.hidden is None and not model.has_jumps

    def worst(*causes: Cause) -> Finding | None:
        found = [finding for finding in review.findings if finding.cause in causes]
        return max(found, key=lambda finding: finding.largest_shift, default=None)

    def harm(finding: Finding) -> str:
        assert finding.shifts is not None
        name = subject.parameter(int(np.abs(finding.shifts).argmax()), len(finding.shifts))
        return f"moved {name} by {rounded(finding.largest_shift)} standard errors"

    step = worst(*MOMENTS.causes)
    if step and step.largest_shift > _WORTH_CURING and model.scheme != "moments":
        kind = "gaps" if step.cause is Cause.GAPS else "length of the steps"
        yield Trial("scheme", plan.adding(MOMENTS), MOMENTS.name, f"the {kind} {harm(step)}")

    # Series that differ pass for outliers and for clustering. Short ones also pass for noise.
    differing, is_population = differences(fit), fit._effects is not None
    differing = differing if differing and differing.is_harmful else None
    noise, shape = worst(*ERROR.causes), np.shape(fit.context.path.y)[1:]  # type: ignore[union-attr]
    error = error_in_each(*shape) if shape else ERROR
    if differing and not plan.lam and unchanged and noise:
        yield _own_values(plan._replace(seemed_noisy=True), differing)._replace(
            name="random or error",
            rival=plan.adding(error),
            fault="a measurement error fits better",
        )
    elif differing and not plan.lam:
        yield _own_values(plan, differing)
    if plan.seemed_noisy and unchanged and not noise:
        yield Trial(
            "error too",
            plan.adding(error),
            ERROR.name,
            "the pooled fit's moves tended to be reversed",
            lambda new, review: bool(new.loglik - fit.loglik > _CLEAR_GAIN),
            "the series' own values account for that",
        )

    outliers, clustering = worst(*ROBUST.causes), worst(Cause.CLUSTERING)
    widening = 1.0 if clustering is None else clustering.largest_widening
    if outliers and outliers.is_harmful and is_population and unchanged and subject.states == 1:
        reason = f"outliers {harm(outliers)}"
        yield Trial("jumps", plan.adding(JUMPS), JUMPS.name, reason, _explains_the_jumps)
    if outliers and not model.has_jumps and not is_population and not subject.has_lattice:
        reason = f"outliers {harm(outliers)}"
        clustered = widening > HARMFUL_WIDENING
        gross = outliers.largest_shift > _STRONG * widening
        if outliers.is_harmful or gross:
            # Many outliers can pass for clustering, which a robust fit then no longer shows.
            yield Trial(
                "robust among clusters" if clustered else "robust",
                plan._replace(lam="auto" if model.hidden is None else _GATED_LAM),
                ROBUST.name,
                reason,
                lambda fit, review: not (clustered and review.harmful(Cause.CLUSTERING)),
                "the volatility still clustered, so it would discard the wild stretches",
            )
        if clustered and gross:
            choice = "a mild Hölder likelihood, which keeps the wild stretches"
            yield Trial("mild", plan._replace(lam=_MILD_LAM), choice, reason)

    if widening > _STRONG and float(plan.lam) > _MILD_LAM:
        reason = "the outliers are mostly wild stretches, which a larger lam would discard"
        yield Trial("mild", plan._replace(lam=_MILD_LAM), "a mild Hölder likelihood", reason)

    if unchanged and noise:
        lam = plan.lam and max(float(plan.lam), _GATED_LAM)
        yield Trial(
            "error",
            plan.adding(error, lam=lam),
            ERROR.name,
            f"moves tend to be reversed (correlation {noise.measure:.2g}), which {harm(noise)}",
            lambda fit, review: any(_errors(fit).values()),
        )
    if any(cure.causes == ERROR.causes for cure in plan.cures) and fit.status == Status.ON_BOUND:
        zeros = [name for name, size in _errors(fit).items() if size == 0]
        if zeros and subject.states > 1:
            choice = f"{', '.join(zeros)} = 0"
            yield Trial("exact", plan._replace(exact=tuple(zeros)), choice, "the data put it there")
    if unchanged and (smooth := worst(*AVERAGE.causes)) and smooth.is_harmful:
        yield Trial(
            "average",
            plan.adding(AVERAGE),
            AVERAGE.name,
            f"moves tend to go on (correlation {smooth.measure:.2g}), which {harm(smooth)}",
            lambda fit, review: not review.harmful(Cause.NOISE, Cause.AVERAGING),
        )
    if unchanged and plan.lam and clustering is None and (count := _count_of_jumps(fit)):
        yield Trial(
            "jumps",
            plan.adding(JUMPS, lam=0.0),
            f"{JUMPS.name} in place of {ROBUST.name}",
            f"{count:,} outliers move the level for good",
            _explains_the_jumps,
        )
    if differing and differing.largest_widening > HARMFUL_WIDENING:
        reason = f"the series differ in {' and '.join(differing.parameters)}"
        yield Trial("series", plan.adding(SERIES), SERIES.name, reason)
    if (dependence := review.harmful(*HAC.causes)) and SERIES not in plan.cures:
        cure = SERIES if is_population else HAC
        clusters = dependence[0].cause is Cause.CLUSTERING
        factor = max(finding.largest_widening for finding in dependence)
        yield Trial(
            "hac",
            plan.adding(cure),
            cure.name,
            f"{'the volatility clusters' if clusters else 'the residuals have a memory'}, which "
            f"made them up to {rounded(factor)} times too small",
        )


def _own_values(plan: Plan, differing: Finding) -> Trial:
    cure = random_in(differing.parameters)
    return Trial(
        "random",
        plan.adding(cure),
        cure.name,
        "the series differ",
        lambda fit, review: bool(np.any(fit.effects().sd)),
        "the spread was then estimated at zero",
    )


def _errors(fit: Fit) -> dict[str, float]:
    """The sizes of the measurement error that `autofit` added, by name."""
    own = fit.context.model.hidden.own  # type: ignore[union-attr]
    names = [name for entry in fit.layout.entries if entry.name in own for name in entry.names]
    return {name: np.asarray(fit.theta)[fit.names.index(name)] for name in names}


def _count_of_jumps(fit: Fit) -> int:
    """Where there are enough for a law, in one state, and hardly any spikes; otherwise 0."""
    if (checks := diagnostics_of(fit)) is None or checks.detection.residuals.ndim > 1:
        return 0
    jumps, spikes = (np.count_nonzero(x) for x in (checks.detection.jumps, checks.detection.spikes))
    return int(jumps) if jumps >= _FEWEST_JUMPS and spikes <= _MOST_SPIKES * jumps else 0


def _explains_the_jumps(fit: Fit, review: Review) -> bool:
    checks = diagnostics_of(fit)
    normal = checks is not None and checks.tails_pvalue.item() > _UNLIKELY
    return fit.status.item() == Status.CONVERGED and normal and not review.harmful(Cause.OUTLIERS)
