"""The warning for each finding: its cause, the size of its harm, and the call that cures it."""

from .._diagnostics.finding import HARMFUL_SHIFT, RANDOM_WALK, Cause, Finding, Review, Subject
from .harm import rounded, shift_in_words, widening_in_words

SCHEME_TITLES = {"kessler": "Kessler", "shoji-ozaki": "Shoji-Ozaki", "moments": "moment"}
NO_REVERSION = (
    "The data show no mean reversion to estimate: the series trends, and is not pulled back to any "
    "level within its range. Use a model without one, such as brownian or gbm, or fit what is left "
    "when the trend is removed."
)
_MOMENTS = 'model.with_scheme("moments"), or --scheme moments'
_MASK = "`gap` in js.read (--gap), or `valid` in js.Path"


def warnings_from(review: Review) -> list[str]:
    """Those that take a 95% interval below 90%, and that the fit does not already allow for."""
    texts = (_warning(finding, review.subject) for finding in review.harmful())
    return [text for text in texts if text]


def _warning(finding: Finding, subject: Subject) -> str:
    where = f" in y[{finding.state}]" if subject.states > 1 and finding.state is not None else ""
    if finding.cause in (Cause.NO_REVERSION, Cause.SHORT_SPAN):
        return _of_span(finding, subject, where)
    if finding.cause in (Cause.CLUSTERING, Cause.MEMORY):
        return _of_dependence(finding, subject, where)
    cause, cure = _cause_and_cure(finding, subject, where)
    return " ".join(filter(None, [cause, shift_in_words(finding, subject), cure]))


def _cause_and_cure(finding: Finding, subject: Subject, where: str) -> tuple[str, str]:
    size, scheme = finding.measure, SCHEME_TITLES.get(subject.scheme)
    law = "fit their law by model.with_jumps(), or --jumps"
    can_jump = subject.states == 1 and not subject.is_hidden
    match finding.cause:
        case Cause.LONG_STEPS | Cause.QUICK_CHANGE:
            owner = f"the {scheme}" if scheme else "Euler's"
            why = "the model's coefficients change too much within one step"
            if finding.cause is Cause.LONG_STEPS:
                why = f"the drift's rate times the step is {size:.2g}"
            return f"The step is too coarse for {owner} approximation: {why}.", f"Use {_MOMENTS}."
        case Cause.GAPS:
            return (
                f"The gaps are too long for the scheme: {size:,.0f} of the steps are far longer "
                "than the rest.",
                f"Use {_MOMENTS}; or leave those steps out by {_MASK}.",
            )
        case Cause.NOT_NORMAL_STEPS:
            return (
                f"The step is coarse even for the {scheme} approximation: in {subject.fit} the "
                f"drift's rate times the step is {size:.2g}.",
                "Use finer data." if subject.scheme == "moments" else f"Use {_MOMENTS}.",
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
        case Cause.OUTLIERS if subject.family == "Poisson":
            return (
                f"The jumps are not normal: the normal scores' excess kurtosis is {size:.3g}.",
                'To fit the rest alone, leave out `with_jumps` and use js.Holder("auto").',
            )
        case Cause.OUTLIERS:
            return (
                f"The data look jumpy{where}: the residuals' excess kurtosis is {size:.3g}.",
                'Use a robust likelihood: js.Holder("auto"), or --likelihood holder.'
                + f" If the outliers are jumps, you can instead {law}." * can_jump,
            )
        case Cause.SMALL_JUMPS:
            return (
                f"Many outliers are too small to be discounted{where}: they pass for other moves.",
                "Use a larger `lam`, up to 1." + f" If they are jumps, {law}." * can_jump,
            )
        case Cause.ONE_SIDED:
            return (
                f"This robust fit describes the ordinary moves, and not the series as a whole"
                f"{where}: the moves that it discounts are mostly {'up' if size > 0 else 'down'}.",
                f"For the whole series, use js.Gaussian(){f'; or {law}' * can_jump}.",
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
            "Use model.with_error(), or --error; or, for curves, js.kernel_drift (jaxsde drift).",
        )
    return (
        f"The data look averaged or smoothed{where}: moves tend to go on at the next step "
        f"{evidence}.",
        "If each value is a mean over its step, use model.with_observation(js.Observation(None, "
        "average=1.0)). Otherwise the model lacks a state, such as a velocity.",
    )


def _of_dependence(finding: Finding, subject: Subject, where: str) -> str:
    clustered, allowed = finding.cause is Cause.CLUSTERING, subject.cov_type == "hac"
    cause = (
        f"The volatility clusters in time{where}: large moves follow large ones."
        if clustered
        else f"The residuals have a memory{where}: the drift misses a cycle, a trend or a shift."
    )
    if finding.largest_shift > HARMFUL_SHIFT:
        return (
            f"{cause} A robust likelihood takes the wild stretches for outliers. "
            f"{shift_in_words(finding, subject)} For the mean variance, use js.Gaussian() with "
            'cov="hac" (--cov hac).'
        )
    jumps = " The jumps' rate then stands for those stretches." * (subject.family == "Poisson")
    if not allowed:
        warning = " A robust likelihood does not cure this." * (
            clustered and subject.family != "robust"
        )
        widening = widening_in_words(finding, subject)
        cure = 'cov="hac", or --cov hac' if subject.cov_type else 'js.fit with cov="hac"'
        return f"{cause}{jumps * clustered} {widening} Use {cure}.{warning}"
    if finding.widening is None or not (finding.widening.max() > 2 or jumps):
        return ""
    return (
        f"{cause}{jumps * clustered} The record holds few independent stretches, so in "
        f'{subject.fit} even the intervals of cov="hac" may be too narrow. Use a longer record, or '
        f"give the model a state or a covariate for the {'volatility' if clustered else 'drift'}."
    )


def _of_span(finding: Finding, subject: Subject, where: str) -> str:
    if finding.cause is Cause.NO_REVERSION:
        return NO_REVERSION.replace(":", f"{where}:", 1)
    reversions = finding.measure
    where = where or " in a mix of the states" * (finding.state is None)
    cause = (
        f"The span is too short to pin down mean reversion{where}: in {subject.fit} its rate times "
        f"the span is {reversions:.2g}."
    )
    if reversions < RANDOM_WALK:
        return (
            f"{cause} A series with no mean reversion gives as much, so there may be none, and the "
            "drift's intervals are unreliable. Compare a model without it, such as brownian or "
            "gbm. More frequent data will not help."
        )
    return (
        f"{cause} The rate tends to come out too high, by about {4 / reversions:.0%} "
        f"({rounded((8 / reversions) ** 0.5)} standard errors). Use fit.bias_corrected(), or "
        'fit.confint(method="bootstrap"). More frequent data will not help.'
    )
