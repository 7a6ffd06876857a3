"""What is seen of a hidden state."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._compiler.checks import check_between, check_choice
from .coefficients import as_pytree, call, like_root

Reading = Float[Array, " *m"]
Initial = str | Callable[[PyTree], tuple[Any, Any]]


class Observation(eqx.Module):
    """A reading `g(t, Y, θ) + e(t, Y, θ) ε` of the hidden state, with `ε` standard normal.

    The errors of different readings are independent of each other and of the state's noise.
    Either function may take a fourth argument, the dict of the path's covariates at that reading.

    Args:
        value: `g`, a function of `(t, y, params)` that gives a number or a vector; None is the
            state itself.
        error: `e`, likewise, and shaped like a diffusion: a standard deviation, one for each
            coordinate, or a root of their covariance. None means that there is no error.
        average: The share of each step, at its end, over which `g` is averaged. A monthly mean has
            1, and a camera whose shutter is open half of the time 0.5.

    Example:
        >>> position = js.Observation(lambda t, y, p: y[0], lambda t, y, p: p["error"])
        >>> bounds = {"error": (0, np.inf)}
        >>> js.models.oscillator().with_observation(position, states=2, bounds=bounds).names
        ('omega', 'gamma', 'sigma', 'error')
    """

    value: Callable[..., Any] | None
    error: Callable[..., Any] | None
    average: float = eqx.field(static=True)

    def __init__(
        self,
        value: Callable[..., Any] | None,
        error: Callable[..., Any] | None = None,
        average: float = 0.0,
    ) -> None:
        self.value = None if value is None else as_pytree("value", value)
        self.error = None if error is None else as_pytree("error", error)
        check_between("average", average, 0, 1, closed=True)
        if np.ndim(average):
            raise ValueError(f"`average` must be one number; got shape {np.shape(average)}.")
        self.average = float(average)

    def mean(self, t: Array, y: Array, params: PyTree, covariates: Mapping[str, Array]) -> Reading:
        """`g`."""
        if self.value is None:
            return y
        found = _call("value", self.value, t, y, params, covariates)
        if found.ndim > 1:
            raise ValueError(f"`value` must return a number or a vector; got shape {found.shape}.")
        return found

    def root(
        self, t: Array, y: Array, params: PyTree, covariates: Mapping[str, Array], like: Reading
    ) -> Array:
        """`e`: shaped `like` the reading, or a matrix with a row for each coordinate."""
        if self.error is None:
            return jnp.zeros(like.shape)
        return like_root("error", _call("error", self.error, t, y, params, covariates), like)


class Hidden(eqx.Module):
    """How the state of a model is seen, and what is known of it at the start."""

    observation: Observation
    initial: Initial = eqx.field(static=True)
    shape: tuple[int, ...] | None = eqx.field(static=True)  # None if it is that of the readings
    own: tuple[str, ...] = eqx.field(static=True)  # the parameters that came with the observation

    def __check_init__(self) -> None:
        if not callable(self.initial):
            check_choice("initial", self.initial, ("first", "stationary"))

    def state_shape(self, reading: tuple[int, ...]) -> tuple[int, ...]:
        return reading if self.shape is None else self.shape


def error_parameter(t: Array, y: Array, params: PyTree) -> Array:
    return params["error"]


def _call(which: str, function: Callable[..., Any], *arguments: Any) -> Array:
    return call(which, function, *arguments[: 4 if takes_covariates(function) else 3])


def takes_covariates(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind(None, None, None)
    except TypeError:
        return True
    except ValueError:  # it has no signature to read
        pass
    return False
