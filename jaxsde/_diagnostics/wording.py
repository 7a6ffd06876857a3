"""The words of each finding about a fit: what is wrong, the size of the harm, and the cure."""

import numpy as np

from .._data.finding import HARMFUL_SHIFT, HARMFUL_WIDENING, Cause, Finding
from .._data.notes import counted
from .cures import AVERAGE, ERROR, HAC, JUMPS, MOMENTS, ROBUST, VOLATILITY
from .subject import Subject

RANDOM_WALK = 14.1  # the rate times the span that one walk in twenty passes (Dickey and Fuller)
_SCHEME_TITLES = {"kessler": "Kessler", "shoji-ozaki": "Shoji-Ozaki", "moments": "moment"}
_MASK = "`gap` in js.read (--gap), or `valid` in js.Path"
_NAMED = 3
Words = tuple[str, str, str]


def worded(finding: Finding, subject: Subject) -> Finding:
    """With its parameters and words. It has no words if the fit already allows for it."""
    where = f" in y[{finding.state}]" if subject.states > 1 and finding.state is not None else ""
    if finding.cause in (Cause.NO_REVERSION, Cause.SHORT_SPAN):
        text, harm, cure = _of_span(finding, subject, where)
    elif finding.cause in HAC.causes:
        text, harm, cure = _of_dependence(finding, subject, where)
    else:
        (text, cure), harm = _text_and_cure(finding, subject, where), _bias(finding, subject)
    names = [name for _, name in _worst(finding.shifts, HARMFUL_SHIFT, subject)]
    names += [name for _, name in _worst(finding.widening, HARMFUL_WIDENING, subject)]
    return finding._replace(parameters=tuple(dict.fromkeys(names)), text=text, harm=harm, cure=cure)


def rounded(number: float) -> str:
    """To two figures, without an exponent at everyday sizes."""
    return f"{float(f'{number:.2g}'):,g}"


def _text_and_cure(finding: Finding, subject: Subject, where: str) -> tuple[str, str]:
    size, scheme = finding.measure, _SCHEME_TITLES.get(subject.scheme)
    better = "finer data" if subject.scheme == "moments" else MOMENTS
    law = f"fit their law by {JUMPS}"
    can_jump = subject.states == 1 and not subject.is_hidden
    match finding.cause:
        case Cause.LONG_STEPS | Cause.QUICK_CHANGE:
            owner = f"the {scheme}" if scheme else "Euler's"
            why = "the model's coefficients change too much within one step"
            if finding.cause is Cause.LONG_STEPS:
                why = f"the drift's rate times the step is {size:.2g}"
            return f"The step is too coarse for {owner} approximation: {why}.", f"Use {better}."
        case Cause.GAPS:
            return (
                f"The gaps are too long for the scheme: {size:,.0f} of the steps are far longer "
                "than the rest.",
                f"Use {better}; or leave those steps out by {_MASK}.",
            )
        case Cause.NOT_NORMAL_STEPS:
            return (
                f"The step is coarse even for the {scheme} approximation: in {subject.fit} the "
                f"drift's rate times the step is {size:.2g}.",
                f"Use {better}.",
            )
        case Cause.CLOCK:
            return (
                f"The long steps do not move as the short ones do{where}: for their length, their "
                f"moves are {rounded(size)} times as large, as when a market closes.",
                f"Leave them out by {_MASK}; or count time in rows, by `dt`.",
            )
        case Cause.WRAPS:
            turn = "360" if size == 360 else "2 * np.pi"
            return (
                f"The series looks like an angle that wraps{where}: it leaps from one end of a "
                "turn to the other, which is taken for a move.",
                f"Fit path.replace(y=np.unwrap(path.y, period={turn}, axis=0)) with a periodic "
                "drift, or use js.kernel_drift with `period` (jaxsde drift --periodic).",
            )
        case Cause.STALE:
            return (
                f"The data look stale or filled in{where}: {size:.1%} of the values repeat the one "
                "before, which is more than rounding explains.",
                "Drop the repeated rows. If the process stood still, as on a holiday, mask them "
                "instead by path.replace(valid=path.dy != 0). A robust likelihood is no cure.",
            )
        case Cause.FILLED:
            return (
                f"The data look interpolated{where}: {size:.1%} of the values lie on the line "
                "between their neighbours.",
                "Drop those rows, and keep the times of the rest: steps need not be even.",
            )
        case Cause.COVARIATE:
            return (
                f"A covariate has outliers that sway the fit: {finding.label!r}, at {size:,.0f} of "
                "the steps.",
                "Correct them, or mask those steps by path.replace(valid=...). A robust likelihood "
                "may not discount them.",
            )
        case Cause.OUTLIERS if subject.spec.likelihood.traits.tails is None and subject.has_lattice:
            return (
                f"Some readings are too far out for the model{where}: the normal scores' excess "
                f"kurtosis is {size:.3g}.",
                f"If they are prices, add {JUMPS}. Otherwise give them a `law` with heavier tails.",
            )
        case Cause.OUTLIERS if subject.spec.has_jumps:
            return (
                f"The jumps are not normal: the normal scores' excess kurtosis is {size:.3g}.",
                f"To fit the rest alone, leave out `with_jumps` and use {ROBUST.code}.",
            )
        case Cause.OUTLIERS:
            return (
                f"The data look jumpy{where}: the residuals' excess kurtosis is {size:.3g}.",
                f"Use a robust likelihood: {ROBUST}."
                + (f" If the outliers are jumps, you can instead {law}." if can_jump else ""),
            )
        case Cause.SMALL_JUMPS:
            return (
                f"Many outliers are too small to be discounted{where}: they pass for other moves.",
                "Use a larger `lam`, up to 1."
                + (f" If they are jumps, {law}." if can_jump else ""),
            )
        case Cause.ONE_SIDED:
            return (
                f"This robust fit describes the ordinary moves, and not the series as a whole"
                f"{where}: the moves that it discounts are mostly {'up' if size > 0 else 'down'}.",
                f"For the whole series, use js.Gaussian(){f'; or {law}' if can_jump else ''}.",
            )
    return _of_correlation(finding, subject, where)


def _of_correlation(finding: Finding, subject: Subject, where: str) -> tuple[str, str]:
    evidence = f"(the residuals' lag-1 correlation is {finding.measure:.2g})"
    if subject.is_hidden:
        return (
            f"The model of the readings does not fit{where}: each innovation foretells the next "
            f"{evidence}.",
            "Check the `error` and the `average` of js.Observation, or add a hidden state.",
        )
    if finding.cause is Cause.NOISE:
        return (
            f"The data look noisy{where}: moves tend to be reversed at the next step {evidence}, "
            "as with measurement error.",
            f"Use {ERROR}; or, for curves, js.kernel_drift (jaxsde drift).",
        )
    return (
        f"The data look averaged or smoothed{where}: moves tend to go on at the next step "
        f"{evidence}.",
        f"If each value is a mean over its step, use {AVERAGE}. Otherwise the model lacks a state, "
        "such as a velocity.",
    )


def _of_dependence(finding: Finding, subject: Subject, where: str) -> Words:
    clustered = finding.cause is Cause.CLUSTERING
    text = (
        f"The volatility clusters in time{where}: large moves follow large ones."
        if clustered
        else f"The residuals have a memory{where}: the drift misses a cycle, a trend or a shift."
    )
    if finding.largest_shift > HARMFUL_SHIFT:
        return (
            f"{text} A robust likelihood takes the wild stretches for outliers.",
            _bias(finding, subject),
            f"For the mean variance, use js.Gaussian() with {HAC.code} ({HAC.flag}).",
        )
    if subject.cov_type == "series":
        return "", "", ""
    if clustered and subject.spec.has_jumps:
        text += " The jumps' rate then stands for those stretches."
    if subject.cov_type != "hac":
        cure = f"Use {HAC}." if subject.cov_type else f"Use js.fit with {HAC.code}."
        if clustered and not subject.spec.is_robust:
            cure += " A robust likelihood does not cure this."
        if clustered and subject.states == 1 and not subject.is_hidden:
            cure += f" To model the volatility of log prices, fit {VOLATILITY}."
        return text, _narrowness(finding, subject), cure
    if finding.largest_widening <= 2 and not subject.spec.has_jumps:
        return "", "", ""
    return (
        text,
        f"The record holds few independent stretches, so in {subject.fit} even the intervals of "
        f"{HAC.code} may be too narrow.",
        "Use a longer record, or give the model a state or a covariate for the "
        f"{'volatility' if clustered else 'drift'}.",
    )


def _of_span(finding: Finding, subject: Subject, where: str) -> Words:
    if finding.cause is Cause.NO_REVERSION:
        return (
            f"The data show no mean reversion to estimate{where}: the series trends, and is not "
            "pulled back to any level within its range.",
            "",
            "Use a model without one, such as brownian or gbm, or fit what is left when the trend "
            "is removed.",
        )
    reversions = finding.measure
    where = " in a mix of the states" if finding.state is None else where
    text = (
        f"The span is too short to pin down mean reversion{where}: in {subject.fit} its rate times "
        f"the span is {reversions:.2g}."
    )
    if reversions < RANDOM_WALK:
        harm = (
            "A series with no mean reversion gives as much, so there may be none, and the drift's "
            "intervals are unreliable."
        )
        cure = "Compare a model without it, such as brownian or gbm."
    else:
        harm = (
            f"The rate tends to come out too high, by about {4 / reversions:.0%} "
            f"({rounded((8 / reversions) ** 0.5)} standard errors)."
        )
        cure = 'Use fit.bias_corrected(), or fit.confint(method="bootstrap").'
    return text, harm, f"{cure} More frequent data will not help."


def _worst(sizes: np.ndarray | None, limit: float, subject: Subject) -> list[tuple[int, str]]:
    """The positions and names of the parameters whose sizes pass the limit, the largest first."""
    if sizes is None:
        return []
    order = np.argsort(-np.abs(sizes), kind="stable")
    return [(i, subject.parameter(i, len(sizes))) for i in order if abs(sizes[i]) > limit]


def _bias(finding: Finding, subject: Subject) -> str:
    """Such as "In this fit of ou that puts sigma too low by about 0.01 (2.1 standard errors)."."""
    shifts, parts = finding.shifts, []
    if shifts is None or not (worst := _worst(shifts, HARMFUL_SHIFT, subject)):
        return ""
    for index, name in worst[:_NAMED]:
        size = f"{rounded(abs(shifts[index]))} standard errors"
        if subject.stderr is not None and len(shifts) == len(subject.names):
            size = f"{rounded(abs(shifts[index]) * subject.stderr[index])} ({size})"
        parts.append(f"{name} too {'high' if shifts[index] > 0 else 'low'} by about {size}")
    listed = f"{', '.join(parts[:-1])}, and {parts[-1]}" if len(parts) > 1 else parts[0]
    more = len(worst) - _NAMED
    rest = f" It moves {counted(more, 'other parameter')} too." if more > 0 else ""
    return f"In {subject.fit} that puts {listed}.{rest}"


def _narrowness(finding: Finding, subject: Subject) -> str:
    if not (worst := _worst(finding.widening, HARMFUL_WIDENING, subject)):
        return ""
    more = len(worst) - 1
    rest = f" It is too small for {counted(more, 'other parameter')} as well." if more else ""
    return (
        f"In {subject.fit} the standard error of {worst[0][1]} should be about "
        f"{rounded(finding.largest_widening)} times as large.{rest}"
    )
