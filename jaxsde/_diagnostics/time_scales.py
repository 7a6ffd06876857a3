"""The step and the span, beside the time that the drift takes to act."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, PyTree

from .._compiler.hosted import hosted, offloaded, xp
from .._data.path import Path
from .._inference.result import Estimate
from .._model.layout import Layout
from .._model.sde import SCHEME_NAMES, SDE
from .._schemes.dynamics import Dynamics
from .surroundings import slopes_of

# A series may also approach its level from one side without reaching it, but not this slowly.
_TOO_FEW_TO_SETTLE = 2.0


class TimeScales(NamedTuple):
    """The `coarseness` of `Diagnostics`, and its `reversions` and `trends` for each state."""

    coarseness: Any
    reversions: Any
    trends: Any
    jacobian: Any  # the integral of `∂b/∂y` over the span


@hosted
def scheme_of(model: SDE, path: Path, fit: Estimate) -> str:
    """The law by which the residuals were made; "exact" if no step is too long for it."""
    if model.scheme not in ("moments", "shoji-ozaki"):
        return model.scheme if fit.scheme in SCHEME_NAMES else fit.scheme
    y, x = jax.tree.map(lambda column: column[0], (path.y, path.covariates))
    y = y if model.hidden is None else xp.zeros(model.hidden.state_shape(y.shape))
    return "exact" if _is_exact(model, fit.layout.unpack(fit.theta), y, x) else model.scheme


@offloaded
def _is_exact(model: SDE, params: PyTree, y: Array, covariates: PyTree) -> bool:
    dynamics = Dynamics(model, params, y, covariates)
    return (
        dynamics.structure.is_affine if model.scheme == "moments" else dynamics.structure.is_linear
    )


def time_scales(
    drifts: Array, reach: Array, y: Array, h: Array, used: Array, layout: Layout
) -> TimeScales:
    """From the drift at the points of the `stencil`, with the rows last."""
    states, h = len(y), xp.where(used, h, 0)
    slopes, up = slopes_of(drifts, reach), np.arange(states)
    drift, other = drifts[0], drifts[-states - 1]
    jacobian = (slopes * h[None, None]).sum(-1).T
    # The trace of the square sees a rotation, and does not depend on the states' units.
    rates = xp.sqrt(xp.abs((slopes * slopes.swapaxes(0, 1)).sum((0, 1))) / states)

    def somewhere(condition: Array) -> Array:
        return (condition & used[None]).any(-1)

    above, pushes = drifts[1 + up, up], other - drift
    change = drifts[up - states, up] - above - pushes
    rounding = 100 * xp.finfo(h.dtype).eps * (xp.abs(above) + xp.abs(slopes[up, up] * y))
    kappa = [entry for entry in layout.entries if entry.name == "kappa"]
    # A rate that has run to zero moves nothing, but it was estimated.
    estimated = somewhere(xp.abs(change) > rounding)
    estimated |= states == 1 and any(not entry.fixed for entry in kappa)
    # A drift that is only a multiple of the state, as of a price, has no level to find.
    proportion = xp.abs(pushes - change / reach * y) - rounding * xp.abs(y) / reach
    has_level = somewhere(proportion > 1e-4 * xp.abs(pushes)) | bool(kappa)
    # Exponential decay also has a negative slope, but a drift of one sign.
    reversions = -jacobian.diagonal()
    turns = (reversions > 0) & somewhere(drift < 0) & somewhere(drift > 0)
    return TimeScales(
        (rates * h).sum() / xp.maximum(used.sum(dtype=h.dtype), 1),
        xp.where((turns | bool(kappa)) & estimated, reversions, xp.inf),
        estimated & has_level & ~turns & (reversions < _TOO_FEW_TO_SETTLE),
        jacobian,
    )
