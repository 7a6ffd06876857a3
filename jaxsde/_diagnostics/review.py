"""Every departure of a fit's data from its model, on the host, for one fit or for many."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from .._data.finding import Cause, Finding
from .._data.path import Path
from .._inference.result import Estimate
from .._likelihoods.base import Likelihood
from .._objective.spec import Spec
from . import signs
from .departures import departures
from .evidence import Evidence, evidence_of
from .fitted import Fitted, scheme_of
from .long_paths import sampled_probe
from .odd_rows import Record, looks_sound, odd_rows
from .own_values import for_population
from .probe import Probe, probe
from .step_errors import StepErrors
from .subject import Subject
from .time_scales import TimeScales
from .wording import RANDOM_WALK, worded

FEW_REVERSIONS = 20  # a rate is then too high by 4/T, which is 0.63 standard errors
_VERY_COARSE = 0.5
_SLIGHT = 0.2  # standard errors
_SPOILING = 3.0  # standard errors: after a larger shift, the rate cannot judge the step or the span
_WILD_KURTOSIS = 50
_ARTEFACTS = (Cause.WRAPS, Cause.COVARIATE)
_LOWER_THE_RATE = (Cause.GAPS, Cause.STALE, Cause.FILLED, Cause.AVERAGING)
_FIRST_ORDER = ("euler", "milstein")


class Review(NamedTuple):
    """All the findings about one fit, harmless ones included."""

    findings: list[Finding]
    subject: Subject

    @classmethod
    def of(cls, measured: list[Finding], subject: Subject) -> "Review":
        return cls([worded(finding, subject) for finding in measured], subject)

    def harmful(self, *causes: Cause) -> list[Finding]:
        """Those that take a 95% interval below 90%."""
        return [x for x in self.findings if x.is_harmful and (not causes or x.cause in causes)]

    def warnings(self) -> list[Finding]:
        """The harmful ones that the fit does not already allow for."""
        return [finding for finding in self.harmful() if finding.text]

    def corrected(self) -> "Review":
        """Without the bias of a short span, for a fit that has been corrected for it."""
        left = [
            x for x in self.findings if x.cause is not Cause.SHORT_SPAN or x.measure < RANDOM_WALK
        ]
        return self._replace(findings=left)


def is_of_the_library(likelihood: Likelihood) -> bool:
    """The harm of a departure is worked out from its equations, which a user's may not share."""
    methods = type(likelihood).contribution, type(likelihood).terms_of
    return all(str(method.__module__).startswith("jaxsde.") for method in methods)


def review_of(fitted: Fitted, found: Probe | None = None) -> Review:
    """Of one fit, with its `probe` if that is at hand."""
    spec, path, fit, passed = fitted.spec, fitted.path, fitted.fit, False
    scheme = scheme_of(spec, fit.layout, path)
    if found is None and (sample := sampled_probe(fitted)):
        (found, path), passed = sample, True
    found = probe(fitted) if found is None else found
    found, paths = jax.tree.map(lambda x: np.asarray(x)[None], (found, path))
    review = review_each(found, paths, fit, spec, scheme, passed)[0]
    return review._replace(findings=for_population(review.findings, fitted.path))


def review_each(
    found: Probe, paths: Path, fits: Estimate, spec: Spec, scheme: str, passed: bool = False
) -> list[Review]:
    """Of a batch in NumPy. All are tested at once, and only those that fail are looked at singly.

    Args:
        passed: Whether the tests of the data are known to pass.
    """
    with np.errstate(all="ignore"):
        h = np.asarray(paths.dt)
        evidence = evidence_of(_with_step_errors(found, scheme), h, spec, fits.settings.get("lam"))
        states = evidence.valid.shape[1]
        scales = found.scales
        record = Record.of(paths, spec.model.covariates, evidence.valid)
        is_known = is_of_the_library(spec.likelihood)
        skipped = passed or not is_known
        plain = skipped | signs.look_ordinary(evidence) & looks_sound(record, evidence)
        steps, slowest = _step_shifts(evidence), _slowest(scales)
        subject, each = Subject.of(fits, spec, scheme, states), []
        for row in range(len(plain)):
            findings = [] if plain[row] else _of_data(evidence[row], record.at(row))
            own = TimeScales(*(x[row] for x in scales))
            if is_known and not any(_spoils_the_drift(x, evidence.in_mean[row]) for x in findings):
                step = list(_of_step(evidence, row, steps[row], own, scheme))
                coarse = any(x.is_harmful for x in step)
                findings = step + [x for x in findings if not (coarse and x.cause is Cause.CLOCK)]
            span = list(_of_span(own, slowest[row]))
            if span and any(x.is_harmful and x.cause in _LOWER_THE_RATE for x in findings):
                span = [x for x in span if x.measure < RANDOM_WALK]
            each.append(Review.of(findings + span, subject.at(row)))
    return each


def review_figures(residuals: Any, scales: TimeScales, subject: Subject) -> Review:
    """What the residuals alone show, where the model and the data are lost."""
    z: Any = np.asarray(residuals).reshape(len(residuals), -1).T[None]
    scheme = subject.scheme
    zeros, slopes = np.zeros_like(z), z[:, None][:, :0]
    found = _with_step_errors(Probe(z, z, zeros, slopes, slopes, None, scales), scheme)
    with np.errstate(all="ignore"):
        evidence = evidence_of(found, np.ones_like(z[:, 0]), subject.spec, None)
        steps = _of_step(evidence, 0, _step_shifts(evidence)[0], scales, scheme)
        findings = [*steps, *_of_data(evidence[0], None), *_of_span(scales, np.inf)]
    return Review.of(findings, subject)


def _with_step_errors(found: Probe, scheme: str) -> Probe:
    """Where they were not worked out, Euler's variance is taken to err by the `coarseness`."""
    if found.errors is not None or scheme not in _FIRST_ORDER:
        return found
    zeros: Any = np.zeros_like(found.residuals)
    errors = StepErrors(zeros, zeros - np.reshape(found.scales.coarseness, (-1, 1, 1)))
    return found._replace(errors=errors)


def _of_data(evidence: Evidence, record: Record | None) -> list[Finding]:
    artefacts = [] if record is None else list(odd_rows(record, evidence))
    if artefacts:
        evidence = evidence.refitted_without(np.any([rows for _, rows in artefacts], 0))
    findings = [finding for finding, _ in artefacts]
    # If the estimates are far off, the other tests would only detect that.
    if any(x.cause is Cause.WRAPS or x.largest_shift > 10 * _SPOILING for x in findings):
        return findings
    rest = list(departures(evidence))
    spoiled = any(_spoils_the_drift(x, evidence.in_mean) for x in rest)
    if spoiled and any(x.cause is Cause.AVERAGING for x in rest):
        rest = [x._replace(ruinous=True) for x in rest if x.cause is Cause.OUTLIERS]
    return findings + rest


def _spoils_the_drift(finding: Finding, in_mean: np.ndarray) -> bool:
    """Whether the fitted drift is too far out to judge anything else by."""
    if finding.cause is not Cause.OUTLIERS or finding.shifts is None:
        return finding.cause in _ARTEFACTS and finding.largest_shift > _SPOILING
    # The wildest outliers inflate a standard error too, so their shift does not show them.
    wild = finding.ruinous or finding.measure > _WILD_KURTOSIS
    shifts = finding.shifts[in_mean] if in_mean.any() else finding.shifts
    return wild or (1 - finding.doubt) * np.abs(shifts).max(initial=0) > _SPOILING


def _step_shifts(evidence: Evidence) -> np.ndarray:
    if not (evidence.mean_error.any() or evidence.variance_error.any()):
        return np.zeros(evidence.mean_slopes.shape[:-2])
    weights = evidence.weights
    return evidence.shift(weights * evidence.mean_error, weights * evidence.variance_error)


def _of_step(
    batch: Evidence, row: int, shifts: np.ndarray, scales: TimeScales, scheme: str
) -> Iterator[Finding]:
    # The shift is in proportion to the drift's rate, which is itself known only so well.
    doubt = min(1.5 * (2 / max(scales.reversions.min(), 1e-9)) ** 0.5, 0.5)
    finding = Finding(Cause.LONG_STEPS, None, float(scales.coarseness), shifts, doubt=doubt)
    # The drift's rate alone puts Euler's variance out by about the coarseness.
    if finding.largest_shift > _SLIGHT and (
        np.abs(batch.variance_error[row][batch.valid[row]]).mean() >= 3 * scales.coarseness
    ):
        finding = finding._replace(cause=Cause.QUICK_CHANGE)
    if finding.largest_shift > _SLIGHT and (h := batch.h[row]).max() > 2 * h.min():
        evidence = batch[row]
        long = signs.long_steps(evidence)
        errors = (
            long * evidence.weights * x for x in (evidence.mean_error, evidence.variance_error)
        )
        if 10 * long.sum() < evidence.valid.sum() and (
            2 * np.abs(evidence.shift(*errors)).max() > finding.largest_shift
        ):
            # Gaps lower the rate by which their harm is judged, so none is put down to chance.
            count = float(long.any(0).sum())
            finding = finding._replace(cause=Cause.GAPS, measure=count, doubt=0.0)
    if finding.largest_shift > _SLIGHT:
        yield finding
    rough = scheme not in ("exact", *_FIRST_ORDER) and scales.coarseness > _VERY_COARSE
    if rough and not finding.is_harmful:
        yield Finding(Cause.NOT_NORMAL_STEPS, None, float(scales.coarseness))


def _slowest(scales: TimeScales) -> np.ndarray:
    """The reversions of the slowest mix of states, where each of them has its own."""
    if scales.reversions.shape[-1] == 1:
        return scales.reversions[:, 0]
    least = -np.linalg.eigvals(np.nan_to_num(scales.jacobian, posinf=0, neginf=0)).real.max(-1)
    return np.where(np.isfinite(scales.reversions).all(-1), least, np.inf)


def _of_span(scales: TimeScales, slowest: float) -> Iterator[Finding]:
    each = list(zip(scales.reversions.tolist(), scales.trends.tolist(), strict=True))
    for state, (reversions, trends) in enumerate(each):
        if trends or reversions < FEW_REVERSIONS:
            yield Finding(Cause.NO_REVERSION if trends else Cause.SHORT_SPAN, state, reversions)
    # The least of several noisy rates is low by chance.
    # A rate far below zero, where each state reverts, is the mean slope of a nonlinear drift.
    if abs(slowest) < FEW_REVERSIONS / 2 < FEW_REVERSIONS <= scales.reversions.min():
        yield Finding(Cause.SHORT_SPAN, None, float(slowest))
