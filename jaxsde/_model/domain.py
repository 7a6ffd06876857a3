"""The state space of a model, and data that lie outside it."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._compiler.checks import float_dtype, is_concrete
from .._data.path import Path
from .boxes import as_limits

# Each end is one number for all the states, or a tuple with one for each.
Domain = tuple[Any, Any]
WHOLE_LINE = (-math.inf, math.inf)


def as_domain(pair: Any) -> Domain:
    low, high = as_limits("domain", pair)
    if low.ndim > 1:
        raise ValueError(f"`domain` takes one limit for each state; got shape {low.shape}.")
    return (tuple(low.tolist()), tuple(high.tolist())) if low.ndim else (low.item(), high.item())


def limits(domain: Domain, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The two ends, shaped like a state."""
    if np.ndim(domain[0]) and len(domain[0]) != math.prod(shape):
        raise ValueError(
            f"`domain` has limits for {len(domain[0])} states, but there are {math.prod(shape)}. "
            "Give each state a column; or, if one is not seen, use `with_hidden` (--hidden)."
        )
    low, high = (np.resize(end, shape).astype(float_dtype()) for end in domain)
    return low, high


def outside(domain: Domain, path: Path) -> Any:
    """For each observation and state, whether it is in use and outside the domain."""
    xp: Any = np if is_concrete(path.y, path.valid) else jnp
    y = xp.asarray(path.y).reshape(len(path.t), -1)
    low, high = limits(domain, y.shape[1:])
    beyond = (y <= low[None]) | (y >= high[None])
    if path.valid is None:
        return beyond
    used = xp.pad(xp.asarray(path.valid), 1)
    return beyond & (used[1:] | used[:-1])[:, None]


def check_domain(domain: Domain, name: str | None, path: Path) -> None:
    """Refuse known data that lie outside the state space, naming the first."""
    if domain == WHOLE_LINE or not is_concrete(path.y, path.valid):
        return
    beyond = outside(domain, path)
    if not beyond.any():
        return
    row, state = np.argwhere(beyond)[0]
    low, high = (end[state] for end in limits(domain, beyond.shape[1:]))
    positive, count = (low, high) == (0, math.inf), np.count_nonzero(beyond[:, state])
    wanted = "positive values" if positive else f"values between {low:g} and {high:g}"
    raise ValueError(
        f"The model{f' {name}' if name else ''} needs {wanted}"
        f"{f' of y[{state}]' if path.y.ndim > 1 else ''}, but the data have {count} "
        f"{'non-positive' if positive else 'other'} value{'s' if count > 1 else ''}, the first at "
        f"{path.origin.locate(row)}. Use a model on the whole line, such as ou, or another range "
        "of the data."
    )
