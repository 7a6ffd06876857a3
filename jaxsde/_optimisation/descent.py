"""The direction of a step: Newton's, in a box."""

from typing import Any, NamedTuple

from jaxtyping import Array, Bool, Float

from .._compiler.checks import float_dtype
from .._compiler.hosted import xp
from .._objective.interface import Derivatives, Vector
from .curvature import Curvature, flatness, times_transpose

Box = tuple[Any, Any]
Scalar = Float[Array, ""]
Mask = Bool[Array, " p"]

_LEVEL_FAR_OFF = 2.0  # standard errors
_FAR_FROM_ZERO = 0.01  # the square of the distance in standard errors, for each term


class Roles(NamedTuple):
    """Masks of the parameters that are set before the others. They only guide the steps."""

    scales: Any  # those of the diffusion
    levels: Any  # those that shift the drift alike at every state, as the mean of a reversion does


class Proposal(NamedTuple):
    target: Vector
    pressing: Mask  # the parameters that a limit has stopped
    distance: Scalar  # squared, in standard errors, from the present point to the maximum
    steepness: Scalar  # along the step; damping of this size halves it
    curvature: Curvature


def propose(
    theta: Vector,
    at: Derivatives,
    box: Box,
    damping: Scalar,
    movable: Any,
    roles: Roles | None,
    count: Any,
) -> Proposal:
    """The curvature is taken in absolute value, so that a step goes uphill from anywhere."""
    free = ~held_by_bound(theta, at.gradient, box) & movable
    if roles is not None:
        free, box = _due(theta, at, free, roles), _keeping_signs(theta, at, box, roles, count)
    curvature = Curvature.of(at, free)
    axes, size = curvature.axes, xp.maximum(xp.abs(curvature.values), flatness())
    along = (axes * at.gradient[:, None]).sum(0) / (size + damping)
    step = (axes * along[None]).sum(1)

    # If a bound stops one parameter, re-solve for the others given how far that one can go.
    inverse = times_transpose(axes, axes / (size + damping)[None])
    clipped = xp.clip(theta + step, *box)
    cut = clipped - (theta + step)
    severity = xp.where(cut != 0, xp.abs(cut / step), 0)
    worst = (severity == severity.max()) & (cut != 0)
    step += (inverse * xp.where(worst, cut / inverse.diagonal(), 0)[None]).sum(1)
    target = xp.where(worst, clipped, xp.clip(theta + step, *box))

    pressing = ((target <= box[0]) | (target >= box[1])) & (target != theta)
    steepness = (size * along**2).sum() / xp.maximum((along**2).sum(), xp.finfo(step.dtype).tiny)
    return Proposal(target, pressing, score_statistic(curvature, at.gradient), steepness, curvature)


def score_statistic(curvature: Curvature, gradient: Vector) -> Scalar:
    """The squared distance to the maximum in standard errors, whatever the objective's units."""
    slope = (curvature.axes * gradient[:, None]).sum(0)
    return xp.where(curvature.silent, 0, slope**2 / curvature.spread).sum()


def held_by_bound(theta: Vector, gradient: Vector, box: Box) -> Mask:
    return (theta <= box[0]) & (gradient <= 0) | (theta >= box[1]) & (gradient >= 0)


def by_secant(old: Derivatives, new: Derivatives, step: Vector) -> Derivatives:
    """With the old information, made to match the change of the gradient, as BFGS does."""
    fall, expected = old.gradient - new.gradient, (old.information * step[None]).sum(1)
    seen, foreseen = (fall * step).sum(), (expected * step).sum()
    change = xp.outer(fall, fall / seen) - xp.outer(expected, expected / foreseen)
    information = old.information + xp.where((seen > 0) & (foreseen > 0), change, 0)
    return new._replace(information=xp.where(xp.isfinite(old.value), information, new.information))


def _due(theta: Vector, at: Derivatives, free: Mask, roles: Roles) -> Mask:
    """While a mean is far off, hold the rates. Otherwise they go to 0, and the mean drops out."""
    rounding = 16 * xp.finfo(float_dtype()).eps * xp.abs(theta * at.information.diagonal())
    far_off = xp.abs(at.gradient) > _LEVEL_FAR_OFF * xp.sqrt(at.outer.diagonal()) + rounding
    return free & (roles.scales | roles.levels | ~(far_off & free & roles.levels).any())


def _keeping_signs(theta: Vector, at: Derivatives, box: Box, roles: Roles, count: Any) -> Box:
    """One step may take a scale that is far from zero as far as zero, but not from σ to −σ.

    This is no bound: if the objective is finite near zero, the next step goes through it.
    """
    sharpness = xp.maximum(at.outer.diagonal(), xp.abs(at.information.diagonal()))
    far = roles.scales & (theta**2 * sharpness > _FAR_FROM_ZERO * count)
    low = xp.where(far & (theta > 0), xp.maximum(box[0], 0), box[0])
    return low, xp.where(far & (theta < 0), xp.minimum(box[1], 0), box[1])
