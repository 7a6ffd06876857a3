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

_LONG, _SAMPLE = 2**17, 2**15


def sampled_probe(fitted: Fitted) -> tuple[Probe, Path] | None:
    """Of evenly thinned steps, if every step passes the tests; only averages are then needed."""
    stepper, path = fitted.stepper, fitted.path
    h = np.asarray(path.dt)
    if len(h) <= _LONG or not stepper.filter.is_local:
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

    # An odd stride, since masks and covariates often have an even period.
    picks = np.arange(0, len(h), len(h) // _SAMPLE | 1)
    thinned = jax.tree.map(
        lambda x: np.asarray(x)[picks if len(x) == len(h) else np.append(picks, len(h))], path
    )
    found, share = probe(with_fields(fitted, path=thinned)), len(h) / len(picks)
    if found.scales.trends.any():
        return None  # a trend is judged by the whole span
    scales = found.scales._replace(
        reversions=share * found.scales.reversions, jacobian=share * found.scales.jacobian
    )
    return found._replace(scales=scales), thinned
