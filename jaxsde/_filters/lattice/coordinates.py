"""The variable `u` in which the nodes are evenly spaced, and in which a step is normal.

The state's diffusion is nearly constant in it: `u` is the root of Heston's variance, the logarithm
of a state whose noise is in proportion to it, and the state itself where the noise is constant.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..._data.increments import Increments
from ..._model.sde import Scalar
from .hidden_state import HiddenState

_LEAST_POWER = 1e-3


class Span:
    """The state's whole range, as a function of a `z` in which any units are within reach."""

    def __init__(self, state: HiddenState, row: Increments) -> None:
        self.low, self.high = state.limits
        self.is_interval = bool(np.isfinite(state.limits).all())
        self.sign = -1.0 if self.low == -np.inf and self.high < np.inf else 1.0
        self.edge = next((end for end in state.limits if np.isfinite(end)), 0.0)
        self.has_edge: Any = True
        if not np.isfinite(state.limits).any():
            # A model need not declare the domain that a root or a product with the state implies.
            points = jnp.array([-1.0, 0.0, 1.0], row.h.dtype)
            drifts, (below, at, above) = jax.vmap(lambda v: state.own(v, row))(points)
            vanishes = (at == 0) | (~(below > at) & (above > 1e3 * at))
            self.has_edge = jnp.isnan(below) | (vanishes & (above > 0) & ~(drifts[1] < 0))

    def __call__(self, z: Array) -> Array:
        if self.is_interval:
            return self.low + (self.high - self.low) * jax.nn.sigmoid(z)
        return jnp.where(self.has_edge, self.edge + self.sign * jnp.exp(z), jnp.sinh(z))


class Coordinate:
    """Box and Cox's transform of the distance from an edge; or, with none, the state itself.

    Attributes:
        floor: The value of `u` at the edge, where a step is reflected.
    """

    def __init__(self, state: HiddenState, row: Increments, span: Span, centre: Scalar) -> None:
        self.span, self.centre, self.has_edge = span, centre, span.has_edge
        self.unit = jnp.where(self.has_edge, span.sign * (centre - span.edge), 1)
        noise, slope = jax.jvp(lambda v: state.own(v, row)[1], (centre,), (span.sign * self.unit,))
        elasticity = jnp.where(self.has_edge, slope / noise / 2, 0)
        self.power = jnp.clip(1 - elasticity, _LEAST_POWER, 1)
        self.floor = -1 / self.power

    def state(self, u: Array) -> Array:
        scaled = jnp.maximum(self.power * jnp.where(self.has_edge, u, 0), 1e-6 - 1)
        distance = self.unit * jnp.exp(jnp.log1p(scaled) / self.power)
        return jnp.where(self.has_edge, self.span.edge + self.span.sign * distance, self.centre + u)

    def of(self, state: Array) -> Array:
        u = jnp.expm1(self.power * self._log_ratio(state)) / self.power
        return jnp.where(self.has_edge, u, state - self.centre)

    def slope(self, state: Array) -> Array:
        """`|du/dv|`."""
        return jnp.exp((self.power - 1) * self._log_ratio(state)) / self.unit

    def normal(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The mean and variance in `u` that give the state these. For a root, Andersen (2008)."""
        gamma, size = 1 - self.power, jnp.exp(self.power * self._log_ratio(mean))
        spread = jnp.where(self.has_edge, variance * (self.slope(mean) / size) ** 2, 0)
        spread *= (1 + spread) ** (gamma * (1 - 1.5 * gamma))
        # Where the law piles up at the edge, only its mean can be kept.
        spread /= (1 + (gamma * self.power * spread) ** 4) ** 0.25
        left = jnp.maximum(1 - gamma * self.power * spread, 1e-6)
        centre = self.of(mean) - size * gamma * spread / (1 + jnp.sqrt(left))
        return centre, jnp.where(self.has_edge, spread * size**2, variance)

    def _log_ratio(self, state: Array) -> Array:
        ratio = self.span.sign * (state - self.span.edge) / self.unit
        return jnp.log(jnp.where(self.has_edge, jnp.maximum(ratio, 1e-12), 1))


class Logit(Coordinate):
    """For a state between two limits."""

    def __init__(self, state: HiddenState, row: Increments, span: Span, centre: Scalar) -> None:
        self.span, self.centre, self.has_edge, self.floor = span, centre, False, jnp.zeros(())
        self.origin = self._logit(centre)

    def state(self, u: Array) -> Array:
        return self.span(u + self.origin)

    def of(self, state: Array) -> Array:
        return self._logit(state) - self.origin

    def slope(self, state: Array) -> Array:
        share = self._share(state)
        return 1 / (share * (1 - share) * (self.span.high - self.span.low))

    def normal(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        spread = jnp.log1p(variance * self.slope(mean) ** 2)
        return self.of(mean) + (self._share(mean) - 0.5) * spread, spread

    def _share(self, state: Array) -> Array:
        eps = jnp.finfo(state.dtype).eps
        return jnp.clip((state - self.span.low) / (self.span.high - self.span.low), eps, 1 - eps)

    def _logit(self, state: Array) -> Array:
        return jax.scipy.special.logit(self._share(state))


def coordinate_about(state: HiddenState, row: Increments, span: Span, centre: Scalar) -> Coordinate:
    return (Logit if span.is_interval else Coordinate)(state, row, span, centre)
