"""A shortcut for the checks of a long path, whose full `probe` would cost several fits."""

from typing import Any

import jax
import numpy as np

from .._compiler.trees import with_fields
from .._data.path import Path
from . import signs
from .evidence import Evidence
from .fitted import Fitted
from .odd_rows import Record, looks_sound
from .probe import Probe, probe
from .residuals import standardised

_LONG, _SAMPLE, _STRETCH = 2**17, 2**15, 2**11


def sampled_probe(fitted: Fitted) -> tuple[Probe, Path] | None:
    """Of a sample of the steps, if every step passes the tests; only averages are then needed."""
    stepper, path = fitted.stepper, fitted.path
    h = np.asarray(path.dt)
    if len(h) <= _LONG:
        return None
    z: Any = np.asarray(standardised(fitted)).reshape(len(h), -1).T[None]
    valid = np.isfinite(z)
    if not (steps := h[valid[0, 0]]).size or steps.max() > 2 * steps.min():
        return None
    z, zeros = np.where(valid, z, 0), np.zeros_like(z)
    paths = jax.tree.map(lambda x: np.asarray(x)[None], path)
    even, lam = np.broadcast_to(h, z.shape), np.zeros((1, 1, 1))
    evidence = Evidence(valid, z, z, zeros, zeros[:0], zeros[:0], zeros, zeros, even, lam)
    with np.errstate(all="ignore"):
        record = Record.of(paths, stepper.model.covariates, valid)
        if not (looks_sound(record, evidence).all() and signs.look_ordinary(evidence).all()):
            return None

    sample = _thinned(fitted) if stepper.filter.is_local else _in_stretches(fitted)
    found, share = probe(sample), len(h) / len(sample.path.dt)
    if found.scales.trends.any():
        return None  # a trend is judged by the whole span
    scales = found.scales._replace(
        reversions=share * found.scales.reversions, jacobian=share * found.scales.jacobian
    )
    return found._replace(scales=scales), sample.path


def _thinned(fitted: Fitted) -> Fitted:
    # An odd stride, since masks and covariates often have an even period.
    count = len(fitted.path.dt)
    return with_fields(fitted, path=_steps(fitted.path, np.arange(0, count, count // _SAMPLE | 1)))


def _in_stretches(fitted: Fitted) -> Fitted:
    """A filter cannot skip a row, so it starts anew on each of several stretches."""
    firsts = np.linspace(0, len(fitted.path.dt) - _STRETCH, _SAMPLE // _STRETCH, dtype=int)
    picks = (firsts[:, None] + np.arange(_STRETCH)).ravel()
    path, stepper = _steps(fitted.path, picks), fitted.stepper
    valid = np.asarray(path.mask) & (np.diff(picks, append=0) == 1)
    stepper = with_fields(stepper, options=with_fields(stepper.options, restarts=True))
    return with_fields(fitted, path=with_fields(path, valid=valid), stepper=stepper)


def _steps(path: Path, picks: np.ndarray) -> Path:
    count = len(path.dt)
    points = np.append(picks, count)
    return jax.tree.map(lambda x: np.asarray(x)[picks if len(x) == count else points], path)
