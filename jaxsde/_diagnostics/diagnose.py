"""Checks of a fitted model against its data."""

from collections.abc import Sequence

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float

from .._compiler.checks import is_concrete
from .._compiler.hosted import hosted
from .._compiler.loops import in_turn
from .._compiler.settings import own_settings
from .._compiler.trees import with_fields
from .._data.host import Attachment, Presentable
from .._data.path import Path
from .._inference.result import Estimate
from .._model.sde import SDE, Scalar
from .._model.status import FAILED
from .._numerics.arrays import namespace
from .._objective.spec import Spec
from .fitted import Fitted, restored_spec, scheme_of
from .jumps import FALSE_ALARMS, Detection, by_jump_law, flag, turns_back
from .probe import Probe, probe
from .review import Review, review_figures, review_of
from .subject import Subject
from .time_scales import TimeScales

LAGS = 10
LEVEL = 0.05


class Diagnostics(Presentable):
    """Tests of a fit's residuals, and measures of what the data can tell.

    Attributes:
        kurtosis: The residuals' excess kurtosis, averaged over the states.
        tails_pvalue: Of the Jarque-Bera test that their skewness and kurtosis are normal,
            either as they are or as normal scores of the model's own transition.
        autocorrelation: At lags 1 to 10, averaged over the states.
        autocorrelation_pvalue: Of the Ljung-Box test that those are zero.
        bounce: The lag-1 correlation of the residuals' signs, which noise makes negative.
        coarseness: The mean of `|∂b/∂y| h`; Euler's scheme errs by about half of it.
        reversions: `κT`, the span in times of the slowest state's reversion; `inf` if none.
        trends: Whether the model has a level to revert to, but the data show no reversion.
        detection: The result of `detect_jumps` at its defaults.
        family: That of the fit.
        scheme: The law of a step; "exact" if its mean and variance are.

    Example:
        >>> model, path = js.models.brownian(), js.Path([0, 1, 2], [0.0, 3.0, 4.0])
        >>> round(float(js.diagnose(model, path, js.fit(model, path)).kurtosis), 4)
        -2.0
    """

    kurtosis: Scalar
    tails_pvalue: Scalar
    autocorrelation: Float[Array, " lags"]
    autocorrelation_pvalue: Scalar
    bounce: Scalar
    coarseness: Scalar
    reversions: Scalar
    trends: Bool[Array, ""]
    detection: Detection
    family: str = eqx.field(static=True)
    scheme: str = eqx.field(static=True)
    _review: Attachment[Review] = eqx.field(default_factory=Attachment)

    @property
    def passed(self) -> Bool[Array, ""]:
        """Whether both tests pass, at a joint level of 5%."""
        return (self.tails_pvalue > LEVEL / 2) & (self.autocorrelation_pvalue > LEVEL / 2)

    def review(self) -> Review:
        """The findings behind the summary's warnings; after `jit`, those of the residuals alone."""
        if self._review.value is not None:
            return self._review.value
        reversions, trends = np.ravel(self.reversions), np.ravel(self.trends)
        scales = TimeScales(self.coarseness.item(), reversions, trends, None)
        residuals = self.detection.residuals
        subject = Subject.of(self, spec_behind(self), self.scheme, residuals[0].size)
        return review_figures(residuals, scales, subject)


def spec_behind(checks: Diagnostics) -> Spec:
    """That of the fit that was checked."""
    review = checks._review.value
    return restored_spec(checks) if review is None else review.subject.spec


@own_settings
def diagnose(model: SDE, path: Path | Sequence[Path], fit: Estimate) -> Diagnostics:
    """Test the `residuals` for normal tails (Jarque and Bera) and independence (Ljung and Box).

    The tests are asymptotic, and need a hundred increments or so. The summary of the result says
    in words what is amiss, as does that of an eager fit. It works under `jit` and `vmap`.

    Example:
        >>> t, model = np.linspace(0, 1, 1001), js.models.brownian()
        >>> clean = js.simulate(model, {"mu": 0, "sigma": 1}, t, 0.0, key=jax.random.key(0))
        >>> path = js.add_noise(clean, 0.05, key=jax.random.key(1))
        >>> bool(js.diagnose(model, path, js.fit(model, path)).passed)
        False
    """
    checks = diagnose_fitted(Fitted.of(model, path, fit))
    if is_concrete(checks) and not has_residuals(checks) and not FAILED[fit.status.item()]:
        raise ValueError(
            "A state has no finite residual, as when the diffusion is singular. If the drift "
            'passes the noise on to the other states, pass model.with_scheme("moments").'
        )
    return checks


def has_residuals(checks: Diagnostics) -> bool:
    """Whether every state has some. A filter's coordinate may have none by being missing."""
    found = np.isfinite(np.asarray(checks.detection.residuals)).any(0)
    return bool(found.all() if spec_behind(checks).model.hidden is None else found.any())


def diagnose_fitted(fitted: Fitted) -> Diagnostics:
    checks = _diagnose(fitted, found := probe(fitted))
    detection = by_jump_law(checks.detection, fitted)
    return with_fields(
        checks,
        detection=with_fields(detection, _path=Attachment(fitted.path)),
        _review=Attachment(review_of(fitted, found) if is_concrete(found) else None),
    )


@hosted
def _diagnose(fitted: Fitted, found: Probe) -> Diagnostics:
    path, fit, xp = fitted.path, fitted.fit, namespace(found.residuals)
    z, scores = found.residuals.T, found.scores.T
    known, states = ~xp.isnan(z), z.shape[1]
    count = known.sum(0)
    z = xp.where(known, z, 0)
    unit, kurtosis, jarque_bera = _tails(z, known)
    # The tails pass if they fit either the scheme's normal law or the model's own transition.
    _, own_kurtosis, own = _tails(xp.where(known, scores, 0), known)
    kurtosis, jarque_bera = (
        xp.where(own < jarque_bera, own_kurtosis, kurtosis),
        xp.fmin(own, jarque_bera),
    )

    def at_lag(lag: Array) -> tuple[Array, Scalar]:
        earlier = xp.roll(padded, lag, 0)[LAGS:]
        correlation = (unit * earlier).sum(0) / count
        weight = count * (count + 2.0) / xp.maximum(count - lag, 1)
        return correlation.mean(), (weight * correlation**2).sum()

    padded = xp.pad(unit, ((LAGS, 0), (0, 0)))
    autocorrelation, ljung_box = in_turn(at_lag, xp.arange(1, LAGS + 1))
    scales = found.scales
    return Diagnostics(
        kurtosis=kurtosis.mean(),
        tails_pvalue=_chi2_tail(jarque_bera, 2 * states),
        autocorrelation=autocorrelation,
        autocorrelation_pvalue=_chi2_tail(ljung_box.sum(), LAGS * states),
        bounce=xp.sign(z[1:] * z[:-1]).sum() / count.sum(),
        coarseness=scales.coarseness,
        reversions=scales.reversions.min(),
        detection=flag(
            scores.reshape(path.dy.shape), "threshold", FALSE_ALARMS, turns_back(fitted)
        ),
        trends=scales.trends.any(),
        family=fit.family,
        scheme=scheme_of(fitted.spec, fit.layout, path),
    )


def _tails(z: Array, known: Array) -> tuple[Array, Array, Scalar]:
    """The residuals with mean 0 and variance 1, their excess kurtosis and Jarque and Bera's sum."""
    count, xp = known.sum(0), namespace(z)
    centred = xp.where(known, z - z.sum(0, keepdims=True) / count[None], 0)
    unit = centred / xp.sqrt((centred**2).sum(0) / count)[None]
    square = unit**2
    skewness, kurtosis = (square * unit).sum(0) / count, (square**2).sum(0) / count - 3
    return unit, kurtosis, (count * (skewness**2 / 6 + kurtosis**2 / 24)).sum()


def _chi2_tail(x: Scalar, even_dof: int) -> Scalar:
    """As a Poisson sum. The incomplete gamma function would slow every first fit to compile."""
    counts, xp = np.arange(even_dof // 2), namespace(x)
    log_factorials = np.cumsum(np.log(np.maximum(counts, 1)))
    log_powers = xp.where(counts > 0, counts * xp.log(xp.where(counts > 0, x / 2, 1)), 0)
    return xp.exp(log_powers - x / 2 - log_factorials).sum()
