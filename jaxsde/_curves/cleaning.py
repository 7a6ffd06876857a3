"""A scalar path made safe to compute on, and the errors for bad data."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from .._compiler.checks import check_between, float_dtype, is_concrete
from .._data.path import Origin, Path, as_path
from .._data.rounding import rounded_series, warn_of_rounding
from .._model.ties import check_ties
from .._numerics.arrays import namespace

_MOST_POINTS = 100_000
FEWEST_SLOPES = 10


class CleanSeries(eqx.Module):
    """Values and increments with nothing but finite numbers where a mask applies."""

    y: Float[Array, " n+1"]
    dy: Float[Array, " n"]
    dt: Float[Array, " n"]
    valid: Bool[Array, " n"]
    sound: Bool[Array, ""]  # finite, not constant, and with increasing times
    masked: bool = eqx.field(static=True)


def scalar_path(path: Any) -> Path:
    """The path, once it is known to be a single series that is long enough to try."""
    path = as_path(path)
    if path.y.shape[1:] not in ((), (1,)):
        raise ValueError(
            f"`path` must hold one series; got {path.y.shape[1]} columns. Pass one of them: "
            "path.replace(y=path.y[:, 0])."
        )
    if len(path.dt) < FEWEST_SLOPES:
        raise ValueError(
            f"Too few observations: a curve needs at least {FEWEST_SLOPES + 1}; got {len(path.t)}."
        )
    check_ties(None, path)
    if is_concrete(path.dy, path.valid):
        moves = np.ravel(path.dy)[slice(None) if path.valid is None else np.asarray(path.valid)]
        if moves.size and not moves.any():
            raise ValueError("The series is constant, so it says nothing of drift or diffusion.")
    warn_of_rounding({name: x for name, x in rounded_series(path).items() if name == "y"})
    return path


def noted_origin(path: Path, period: Any) -> Origin:
    """The path's origin, with a note if the series looks like an angle and was not called one."""
    if period is not None or not is_concrete(path.y, path.dy):
        return path.origin
    y = np.ravel(np.asarray(path.y))
    width = np.fmax.reduce(y) - np.fmin.reduce(y)
    leaps = np.count_nonzero(np.abs(np.asarray(path.dy)) > 0.9 * width)
    if leaps < 3:
        return path.origin
    note = (
        f"The series leaps across its whole range {leaps:,} times. If it is an angle that wraps, "
        "give `period` (--periodic)."
    )
    return replace(path.origin, notes=(*path.origin.notes, note))


def require_enough(slopes: Any, block: Any) -> None:
    if is_concrete(slopes, block) and int(slopes) < FEWEST_SLOPES:
        raise ValueError(
            f"Too few observations: blocks of {int(block)} without a masked increment leave "
            f"{int(slopes)} slopes, and a curve needs at least {FEWEST_SLOPES}. Give a longer "
            "series or a smaller `block`."
        )


def as_number(argument: str, value: Any, high: float = np.inf) -> Any:
    """A positive number in one dtype, so that 1 and 1.0 share a compiled program."""
    check_between(argument, value, 0, high)
    if np.ndim(value):
        raise ValueError(f"`{argument}` must be one number; got shape {np.shape(value)}.")
    return as_floats(value)


def as_floats(value: Any) -> Any:
    """A copy in the working precision that stays concrete under a caller's `jit`."""
    return (np if is_concrete(value) else jnp).array(value, float_dtype())


def as_grid(grid: Any) -> Any:
    if grid is None:
        return None
    points = as_floats(grid)
    if points.ndim != 1 or not points.size:
        raise ValueError(f"`grid` must be a vector of states; got shape {points.shape}.")
    if len(points) > _MOST_POINTS:
        raise ValueError(f"`grid` must have at most {_MOST_POINTS:,} points; got {len(points):,}.")
    if is_concrete(points) and not np.isfinite(points).all():
        raise ValueError("`grid` must be finite.")
    return points


def clean(path: Path, period: Float[ArrayLike, ""] | None) -> CleanSeries:
    """Zero the masked increments, and undo the jumps of an angle that wraps."""
    xp = namespace(path)
    y, dy = path.y.ravel(), path.dy.ravel()
    finite = xp.isfinite(dy) & xp.isfinite(path.dt) & (path.dt > 0)
    valid = path.mask & finite
    touched = xp.append(valid, False) | xp.append(False, valid)
    y = xp.where(touched, y, xp.nan_to_num(y[xp.argmax(touched)]))
    dy = xp.where(valid, dy, 0)
    if period is not None:
        # Values that span more than a period were never wrapped, and their long moves are real.
        wrapped = xp.ptp(y) < 1.01 * period
        dy -= xp.where(wrapped, period * xp.round(dy / period), 0)
    sound = xp.all(finite | ~path.mask) & xp.any(dy != 0)
    return CleanSeries(y, dy, xp.where(valid, path.dt, 0), valid, sound, path.valid is not None)


def ratio(top: ArrayLike, bottom: ArrayLike) -> Array:
    """`top / bottom`, or 0 with a finite gradient where `bottom` is not positive."""
    xp = namespace(top, bottom)
    positive = xp.asarray(bottom) > 0
    return xp.where(positive, top / xp.where(positive, bottom, 1), 0)


def root(square: Array) -> Array:
    """The square root, or 0 with a finite gradient where `square` is not positive."""
    xp = namespace(square)
    return xp.where(square > 0, xp.sqrt(xp.where(square > 0, square, 1)), 0)


def ahead(values: Array, steps: int) -> Array:
    """Entry `j` becomes entry `j + steps`; zeros fill the end that this vacates."""
    padded = namespace(values).pad(values, abs(steps))
    return padded[abs(steps) + steps :][: len(values)]
