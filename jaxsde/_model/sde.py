"""The model: a drift, a diffusion and the names of their parameters."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from .._numerics.checks import check_type, is_concrete, listing
from .._numerics.trees import with_fields
from .path import Path

Scalar = Float[Array, ""]


class Transition(Protocol):
    """The exact law of one step of a scalar model."""

    def log_prob(self, y: Scalar, dy: Scalar, h: Scalar, params: PyTree) -> Scalar: ...

    def sample(self, key: PRNGKeyArray, y: Scalar, h: Scalar, params: PyTree) -> Scalar:
        """One increment."""


class SDE(eqx.Module):
    """The model `dY = b(t, Y, θ) dt + σ(t, Y, θ) dW`.

    Args:
        drift: `b`, a function of `(t, y, params)` for one state, as in Diffrax; None is zero.
        diffusion: `σ`, likewise. It returns a scalar, a `(d,)` diagonal or a `(d, r)` matrix.
        bounds: `{name: (low, high)}`, which gives the parameters' names, order and box; ±inf is
            allowed. Without it, the parameters are whatever pytree `init` is.
        covariates: Names of series in the path. The coefficients then take a fourth argument, a
            dict of their values.
        domain: The open interval that holds the state. Data outside it are refused, and
            simulated steps are reflected at its ends.
        start: A function from a path to a dict of starting values, in place of a global search.
        prior: A function from a path to a dict of NumPyro distributions, the default prior.
        transition: The exact law of a step, with methods `log_prob(y, dy, h, params)` and
            `sample(key, y, h, params)`, for `Exact()` and `simulate(method="exact")`.
        name: What summaries call the model.

    Example:
        >>> model = js.SDE(
        ...     drift=lambda t, y, p: -p["kappa"] * y,
        ...     diffusion=lambda t, y, p: p["sigma"],
        ...     bounds={"kappa": (0, 10), "sigma": (0.01, 5)},
        ... )
        >>> model.names
        ('kappa', 'sigma')
    """

    drift: Callable[..., Any] | None
    diffusion: Callable[..., Any]
    _box: tuple[tuple[str, float, float], ...] | None = eqx.field(static=True)
    covariates: tuple[str, ...] = eqx.field(static=True)
    domain: tuple[float, float] = eqx.field(static=True)
    start: Callable[[Path], dict[str, Any]] | None = eqx.field(static=True)
    prior: Callable[[Path], dict[str, Any]] | None = eqx.field(static=True)
    transition: Transition | None = eqx.field(static=True)
    name: str | None = eqx.field(static=True)

    def __init__(
        self,
        drift: Callable[..., Any] | None,
        diffusion: Callable[..., Any],
        bounds: Mapping[str, tuple[float, float]] | None = None,
        covariates: Sequence[str] = (),
        *,
        domain: tuple[float, float] = (-math.inf, math.inf),
        start: Callable[[Path], dict[str, Any]] | None = None,
        prior: Callable[[Path], dict[str, Any]] | None = None,
        transition: Transition | None = None,
        name: str | None = None,
    ) -> None:
        self.drift = None if drift is None else _as_pytree("drift", drift)
        self.diffusion = _as_pytree("diffusion", diffusion)
        self._box = None if bounds is None else _as_box(bounds)
        self.covariates = (covariates,) if isinstance(covariates, str) else tuple(covariates)
        self.domain = _interval("domain", domain)
        self.start, self.prior, self.transition, self.name = start, prior, transition, name

    @property
    def bounds(self) -> dict[str, tuple[float, float]] | None:
        """The box, by parameter name."""
        return None if self._box is None else {k: (low, high) for k, low, high in self._box}

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters' names, as declared in `bounds`."""
        return tuple(self.bounds or ())

    def with_bounds(self, bounds: Mapping[str, tuple[float, float]]) -> "SDE":
        """A copy with other bounds for some of the parameters."""
        if unknown := [name for name in bounds if name not in self.names]:
            raise ValueError(
                f"`bounds` names {listing(unknown)}, but the parameters are {listing(self.names)}."
            )
        return with_fields(self, _box=_as_box({**(self.bounds or {}), **bounds}))

    def coefficients(
        self,
        t: Scalar,
        y: Float[Array, " *d"],
        params: PyTree,
        covariates: Mapping[str, Array] | None = None,
    ) -> tuple[Float[Array, " *d"], Float[Array, "..."]]:
        """The drift, shaped like `y`, and the diffusion, shaped like `y` or `(d, r)`."""
        y = jnp.asarray(y, float)
        if missing := [name for name in self.covariates if name not in (covariates or {})]:
            raise ValueError(
                f"The model needs the covariates {listing(missing)}; the data have "
                f"{listing(covariates or ()) or 'none'}."
            )
        extra = [{name: (covariates or {})[name] for name in self.covariates}]
        arguments = (t, y, params, *(extra if self.covariates else ()))
        drift = jnp.zeros(()) if self.drift is None else _call("drift", self.drift, arguments)
        diffusion = _call("diffusion", self.diffusion, arguments)
        like_state = {(), y.shape, (y.size,)}
        if drift.shape not in like_state:
            raise ValueError(f"`drift` returned shape {drift.shape} for a state of {y.shape}.")
        if diffusion.shape in like_state:
            diffusion = _spread(diffusion, y)
        elif diffusion.ndim != 2 or len(diffusion) != y.size:
            raise ValueError(
                f"`diffusion` returned shape {diffusion.shape}; for a state of shape {y.shape} it "
                f"must be a scalar, a diagonal ({y.size},) or a matrix ({y.size}, r)."
            )
        return _spread(drift, y), diffusion

    def _excludes(self, path: Path) -> Any:
        """What `_check_domain` refuses in known data, for data that are traced."""
        low, high = self.domain
        if (low, high) == (-math.inf, math.inf):
            return False
        outside = ((path.y <= low) | (path.y >= high)).reshape(len(path.t), -1).any(1)
        return (path.mask & (outside[:-1] | outside[1:])).any()

    def _check_domain(self, path: Path) -> None:
        """Refuse known data that lie outside the state space, naming the first."""
        low, high = self.domain
        if (low, high) == (-math.inf, math.inf) or not is_concrete(path.y, path.valid):
            return
        y = np.asarray(path.y).reshape(len(path.t), -1)
        if low < y.min() and y.max() < high:
            return
        outside = ((y <= low) | (y >= high)).any(1)
        if path.valid is not None:
            outside &= np.r_[path.valid, False] | np.r_[False, path.valid]
        if (rows := np.flatnonzero(outside)).size:
            positive = (low, high) == (0, math.inf)
            wanted = "positive values" if positive else f"values between {low:g} and {high:g}"
            raise ValueError(
                f"The model{f' {self.name}' if self.name else ''} needs {wanted}, but the data "
                f"have {rows.size} {'non-positive' if positive else 'other'} "
                f"value{'s' if rows.size > 1 else ''}, the first at {path.origin.locate(rows[0])}. "
                "Use a model on the whole line, such as ou, or another range of the data."
            )


def check_model(model: Any) -> None:
    check_type("model", model, SDE, "an SDE, such as js.models.ou() or js.SDE(...)")


def _as_pytree(argument: str, function: Any) -> Any:
    if not callable(function):
        raise TypeError(f"`{argument}` must be a function of (t, y, params); got {function!r}.")
    # Partial makes a plain function part of the tree's structure, so a model passes through jit.
    is_leaf = jax.tree_util.all_leaves([function])
    return jax.tree_util.Partial(function) if is_leaf else function


def _as_box(bounds: Any) -> tuple[tuple[str, float, float], ...]:
    check_type("bounds", bounds, Mapping, "a dict such as {'sigma': (0.01, 5)}")
    return tuple((name, *_interval(f"bounds[{name!r}]", pair)) for name, pair in bounds.items())


def _interval(argument: str, pair: Any) -> tuple[float, float]:
    try:
        low, high = map(float, pair)
    except (TypeError, ValueError):
        raise ValueError(f"`{argument}` must be a pair of numbers; got {pair!r}.") from None
    if not low < high:
        raise ValueError(
            f"`{argument}` needs low < high; got {pair}. To hold a parameter at a value, "
            "use `fixed`."
        )
    return low, high


def _call(which: str, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Array:
    try:
        return jnp.asarray(function(*arguments), float)
    except KeyError as error:
        known = [name for given in arguments[2:] if isinstance(given, dict) for name in given]
        raise ValueError(
            f"`{which}` asks for {error}, but the declared names are {listing(known)}."
        ) from error


def _spread(value: Array, y: Array) -> Array:
    return value.reshape(y.shape) if value.size == y.size else jnp.broadcast_to(value, y.shape)
