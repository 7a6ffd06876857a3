"""What is seen of a hidden state."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._compiler.checks import check_between, check_choice, check_count
from .boxes import as_limits
from .coefficients import as_pytree, call, like_root
from .reading_law import Moment, ReadingLaw

Reading = Float[Array, " *m"]
Initial = str | Callable[[PyTree], tuple[Any, Any]]

_FEWEST_NODES, _MOST_NODES = 16, 2048
ONE_STATE = (
    "A `law` needs a model of one state. Its filter puts a lattice over the hidden state, and one "
    "over two states would have the square of the nodes. For several states, describe a normal "
    "reading by `value` and `error`."
)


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
        law: In place of those three, a function of `(t, y, params)` giving the reading's NumPyro
            distribution. The model must have one state, which a lattice filter follows exactly
            (Kitagawa, 1987).
        censored: With a `law`, the limits `(low, high)`, of which one may be infinite. A reading at
            or beyond a limit only says that the value was.

    Example:
        >>> position = js.Observation(lambda t, y, p: y[0], lambda t, y, p: p["error"])
        >>> bounds = {"error": (0, np.inf)}
        >>> js.models.oscillator().with_observation(position, states=2, bounds=bounds).names
        ('omega', 'gamma', 'sigma', 'error')
        >>> import numpyro.distributions as dist
        >>> counts = js.Observation(law=lambda t, y, p: dist.Poisson(jnp.exp(y)))
        >>> js.models.ou().with_observation(counts, initial="stationary").names
        ('kappa', 'mean', 'sigma')
    """

    value: Callable[..., Any] | None
    error: Callable[..., Any] | None
    average: float = eqx.field(static=True)

    def __init__(
        self,
        value: Callable[..., Any] | None = None,
        error: Callable[..., Any] | None = None,
        average: float = 0.0,
        *,
        law: Callable[..., Any] | None = None,
        censored: tuple[float, float] | None = None,
    ) -> None:
        if law is not None:
            if value is not None or error is not None or np.any(average):
                raise ValueError(
                    "`law` says all of a reading: leave out `value`, `error` and `average`."
                )
            limits = () if censored is None else _as_limits(censored)
            own = ReadingLaw(as_pytree("law", law), takes_covariates(law), *limits)
            value, error = Moment(own, "mean"), Moment(own, "sd")
        elif censored is not None:
            raise ValueError("`censored` needs a `law`, such as lambda t, y, p: dist.Normal(y, 1).")
        self.value = None if value is None else as_pytree("value", value)
        self.error = None if error is None else as_pytree("error", error)
        check_between("average", average, 0, 1, closed=True)
        if np.ndim(average):
            raise ValueError(f"`average` must be one number; got shape {np.shape(average)}.")
        self.average = float(average)

    @property
    def law(self) -> ReadingLaw | None:
        """None if the reading is normal, as `value` and `error` describe it."""
        return self.value.law if isinstance(self.value, Moment) else None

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


class AllBut(eqx.Module):
    """The reading of every state but one."""

    index: int = eqx.field(static=True)

    def __call__(self, t: Any, y: Array, params: PyTree) -> Reading:
        seen = jnp.concatenate([y[: self.index], y[self.index + 1 :]])
        return seen[0] if len(seen) == 1 else seen


class Hidden(eqx.Module):
    """How the state of a model is seen, and what is known of it at the start."""

    observation: Observation
    initial: Initial = eqx.field(static=True)
    shape: tuple[int, ...] | None = eqx.field(static=True)  # None if it is that of the readings
    own: tuple[str, ...] = eqx.field(static=True)  # the parameters that came with the observation
    nodes: int | None = eqx.field(static=True, default=None)  # of a lattice, to begin with

    def __check_init__(self) -> None:
        # An empty name leaves the choice to the filter.
        if not callable(self.initial) and (self.initial or self.unseen is None):
            check_choice("initial", self.initial, ("first", "stationary"))
        if self.nodes is not None:
            check_count("nodes", self.nodes, least=_FEWEST_NODES, most=_MOST_NODES)
        if self.observation.law and self.shape:
            raise ValueError(ONE_STATE)

    @property
    def unseen(self) -> int | None:
        """The one state that is hidden, if the others are seen exactly."""
        return value.index if isinstance(value := self.observation.value, AllBut) else None

    @property
    def may_need_lattice(self) -> bool:
        return self.unseen is not None or self.observation.law is not None

    def state_shape(self, reading: tuple[int, ...]) -> tuple[int, ...]:
        if self.unseen is not None:
            return (math.prod(reading) + 1,)
        if self.observation.law:
            return ()
        return reading if self.shape is None else self.shape

    def check_takes_jumps(self) -> None:
        """Raise unless a lattice can follow jumps under these readings."""
        seen = self.observation
        is_direct = seen.value is None and not seen.average and self.initial == "first"
        if self.unseen is None and not is_direct:
            raise ValueError(
                "Jumps go with `with_hidden`, or with a state that is read directly, with normal "
                'error and initial="first". For other readings leave out `with_jumps` (--jumps): '
                "js.Holder(0.3) passes over jumps and spikes, and so does a `law` with heavy tails."
            )


def _as_limits(pair: Any) -> tuple[float, float]:
    low, high = as_limits("censored", pair)
    if low.ndim:
        raise ValueError(
            "`censored` takes two numbers. For limits that vary, let `law` return NumPyro's "
            "LeftCensoredDistribution, with a covariate that marks the censored readings."
        )
    return float(low), float(high)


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
