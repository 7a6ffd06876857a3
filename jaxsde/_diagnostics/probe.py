"""One pass over a fit's steps, for all that its checks need of the model.

The compiled part only evaluates the model at several parameters and states; slopes are differences.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._compiler.dependence import Broken
from .._compiler.hosted import hosted
from .._data.increments import Increments
from .._data.pieces import row_by_row
from .._filters.stepper import Stepper
from .._inference.result import Estimate
from .._model.layout import Layout
from .._model.structure import STATE, state_shape
from .._numerics.arrays import namespace
from .._numerics.matrices import inverse_root
from .._schemes.step import Step
from .fitted import Fitted
from .residuals import standardised
from .step_errors import StepErrors, step_errors, unskewed
from .surroundings import is_broken, other_theta, sample, stencil
from .time_scales import TimeScales, time_scales

_NUDGE = 0.25  # standard errors
_REACH_OF_SPREAD = 0.05
_MOST_SLOPES, _MOST_SLOW_SLOPES = 2 * 10**7, 20  # numbers, and parameters
Rows = Float[Array, "d n"]


class Probe(NamedTuple):
    """With a column for each increment. The first two are NaN where there is none."""

    residuals: Rows
    scores: Rows  # normal under the model's own transition, or nearly
    log_scale: Rows
    # Of the mean, in standard deviations, and of `log_scale`, for one standard error of each
    # free parameter. There are none if the fit has no covariance, or if they would cost too much.
    mean_slopes: Float[Array, "p d n"]
    scale_slopes: Float[Array, "p d n"]
    errors: StepErrors | None
    scales: TimeScales


@partial(hosted, stay=True)
def probe(fitted: Fitted) -> Probe:
    """Outside `jit` and `vmap`, it is in NumPy."""
    spec, stepper, path, fit = fitted.spec, fitted.stepper, fitted.path, fitted.fit
    layout, h, structure, xp = fit.layout, path.dt, fitted.structure, namespace(path)
    is_slow = not (stepper.filter.is_local or structure.is_linear)  # each slope costs a whole pass
    most = min(_MOST_SLOW_SLOPES if is_slow else np.inf, _MOST_SLOPES / path.dy.size)
    exact, (thetas, nudges) = spec.scheme == "exact", _nudged(fit, most)
    elsewhere = stencil(int(np.prod(state_shape(spec.model, path))))[2][:, None]
    around = xp.where(elsewhere, other_theta(fit.theta, layout)[None], thetas[:1])
    found = _evaluate(stepper.rows(path), stepper, layout, thetas, around, exact)
    z, whiten, mean, y, known, reach, drifts, roots = jax.tree.map(
        lambda x: _rows_last(x[-len(h) :]), found
    )
    precision = whiten if whiten.ndim == 3 else whiten[:, *np.diag_indices(z.shape[1])]
    errors = skewness = None
    # Cauchy's scale is the step itself, and not its root.
    unit = h[None] ** -0.5 if spec.is_heavy_tailed else xp.ones((1, 1), h.dtype)
    if stepper.filter.is_local and not exact and roots is not None:
        errors, skewness = step_errors(drifts, _full(roots), reach, h, mean, _full(whiten[:1])[0])
        errors = errors._replace(mean=errors.mean * unit)
        if spec.scheme == "moments":
            # That scheme follows the drift's slope, so it errs only where the slope misses a jump.
            near = is_broken(drifts)[None] if Broken(STATE) in structure.drift else None
            errors = None if near is None else StepErrors(*(xp.where(near, x, 0) for x in errors))
    residuals, scores = _residuals_and_scores(fitted, z[0], y, skewness)
    ratios, per = precision[:1] / precision[1:], 1 / nudges[:, None, None]
    return Probe(
        xp.where(known, residuals, xp.nan),
        xp.where(known, scores, xp.nan),
        -xp.log(precision[0] * unit),
        (z[:1] - z[1:] * ratios) * (per * unit[None]),
        (ratios - 1) * per,
        errors,
        time_scales(drifts, reach, y, h, known.any(0), structure),
    )


def _residuals_and_scores(
    fitted: Fitted, z: Rows, y: Rows, skewness: Rows | None
) -> tuple[Rows, Rows]:
    model, path, exact = fitted.spec.model, fitted.path, fitted.spec.scheme == "exact"
    transition: Any = model.transition
    ready = hasattr(transition, "is_normal") and fitted.stepper.filter.is_local and len(y) == 1
    is_mixture = model.has_jumps or fitted.stepper.lattice
    if fitted.spec.is_heavy_tailed or is_mixture or (exact and not ready):
        scores = standardised(fitted).reshape(len(path.dt), -1).T
        return scores, scores
    if ready and (exact or not transition.is_normal):
        scores = transition.residual(y[0], path.dy.ravel(), path.dt, fitted.params)[None]
        return scores if exact else z, scores
    return z, z if ready or skewness is None else unskewed(z, skewness)


def _nudged(fit: Estimate, most: float) -> tuple[Array, Array]:
    """The estimate, and it again with each free parameter moved by so many standard errors."""
    free, thetas, xp = fit.layout.free, fit.theta[None], namespace(fit.theta)
    if fit.cov is None or len(free) > most:
        return thetas, xp.zeros(0, thetas.dtype)
    cov = fit.cov if xp is np else jax.lax.stop_gradient(fit.cov)
    errors = xp.sqrt(cov.diagonal()[free])
    theta, (low, high) = fit.theta[free], fit.layout.box
    # A standard error means nothing on a bound, so a parameter there is not judged.
    errors = xp.where(xp.isfinite(errors) & (low < theta) & (theta < high), errors, 0)
    inward = theta + _NUDGE * errors < high
    nudges = xp.where(inward, _NUDGE, -_NUDGE).astype(thetas.dtype)
    axes = np.eye(len(fit.theta), dtype=thetas.dtype)[free]
    return xp.concatenate([thetas, thetas + axes * (nudges * errors)[:, None]]), nudges


@row_by_row
def _evaluate(
    rows: Increments, stepper: Stepper, layout: Layout, thetas: Array, around: Array, exact: bool
) -> tuple[Any, ...]:
    def measured(step: Step) -> tuple[Any, ...]:
        step = step.under("shoji-ozaki") if exact else step
        mean, cov = step.law
        whiten = inverse_root(cov)[0] if cov.ndim == 2 else jax.lax.rsqrt(cov).ravel()
        known = jnp.broadcast_to(step.known, mean.shape).ravel()
        # A user's likelihood may never invert a diffusion with fewer noises than states.
        is_euler = step.model.scheme == "euler" and stepper.filter.is_local
        singular = is_euler and step.diffusion.ndim == 2 and step.diffusion.shape[1] < mean.size
        z = jnp.full_like(mean, jnp.nan) if singular else step.z
        return z.ravel(), whiten, (mean.ravel(), step.y, known)

    def at(theta: Array) -> tuple[Any, ...]:
        return stepper.map(measured, layout.unpack(theta), rows)

    # Loops in a scheme or a filter compile sooner one parameter at a time.
    if stepper.model.scheme == "moments" or not stepper.filter.is_local:
        z, whiten, rest = jax.lax.map(at, thetas)
    else:
        z, whiten, rest = jax.vmap(at)(thetas)
    mean, y, known = jax.tree.map(lambda x: x[0], rest)
    states = y.reshape(len(y), -1)
    if stepper.filter.is_local:
        reach = 0.5 / (whiten[0] if whiten.ndim == 3 else jnp.diagonal(whiten[0], 0, 1, 2))
    else:
        spread = jnp.nanstd(jnp.where(rows.valid[:, None], states, jnp.nan), 0, keepdims=True)
        reach = jnp.broadcast_to(_REACH_OF_SPREAD * spread, states.shape)
    near = jax.vmap(partial(sample, stepper.model, layout, around))(rows._replace(y=y), reach)
    return z.swapaxes(0, 1), whiten.swapaxes(0, 1), mean, states, known, *near


def _rows_last(x: Any) -> Any:
    if isinstance(x, np.ndarray):
        return np.ascontiguousarray(np.moveaxis(x, 0, -1))
    return jnp.moveaxis(x, 0, -1)


def _full(matrices: Array) -> Array:
    """A stack of matrices, which may have been given by their diagonals."""
    if matrices.ndim == 4:
        return matrices
    return matrices[:, :, None] * np.eye(matrices.shape[1], dtype=matrices.dtype)[None, :, :, None]
