"""Series whose levels are too large for float32 to tell their values apart."""

from collections.abc import Mapping

import jax
import numpy as np

from .._compiler.checks import X64_LINE, float_dtype, is_concrete
from .finding import Cause, Finding
from .host import announce
from .path import MISSING, Path

_MOST_ROUNDING = 0.05  # of a mean move


def rounded_series(path: Path) -> dict[str, float]:
    """The rounding error over the mean move, for each known series in which that is large.

    The increments were formed before the cast, so they show what it did to the levels.
    """
    if float_dtype() == np.float64 and path.t.dtype == np.float64:
        return {}
    pairs = {"t": (path.t, path.dt), "y": (path.y, path.dy)}
    pairs |= {label_of(k): (x, path.dx[k]) for k, x in path.covariates.items() if k != MISSING}
    found = {}
    for name, pair in pairs.items():
        if is_concrete(pair, path.valid):
            levels, moves = (np.asarray(x, np.float32).astype(float) for x in jax.device_get(pair))
            used = ... if path.valid is None else np.asarray(path.valid)
            with np.errstate(all="ignore"):
                errors, sizes = np.abs(np.diff(levels, axis=0) - moves)[used], np.abs(moves[used])
                # A level that has overflowed leaves NaN, and so does a missing value.
                errors = np.where(np.isnan(errors) & (sizes > 0), np.inf, errors)
                shares = np.nansum(errors, 0) / np.nansum(sizes, 0)
            if np.any(shares > _MOST_ROUNDING):
                found[name] = float(np.nanmax(shares))
    return found


def label_of(covariate: str) -> str:
    return f"covariates[{covariate!r}]"


def warn_of_rounding(shares: Mapping[str, float]) -> None:
    for name, share in shares.items():
        finding = Finding(
            Cause.OTHER,
            measure=share,
            text=f"In float32, `{name}` is rounded by {share:.2g} times its mean move.",
            harm="The result depends on its values, so it may be far off.",
            cure="Subtract its level before making the path, or add at the top, in worker "
            f"processes too: {X64_LINE}",
        )
        announce(finding)
