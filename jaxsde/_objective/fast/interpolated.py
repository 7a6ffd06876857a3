"""The moment scheme for one state, solved at a few states and interpolated between them.

At even steps, and with no time or covariate in the model, a step's mean and variance are smooth
functions of where it starts.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..._data.increments import Increments
from ..._filters.observed import NoFilter
from ..._filters.stepper import Stepper
from ..._model.domain import limits
from ..._numerics.arrays import namespace
from ..._schemes.scheme import Law
from ..._schemes.step import SCHEMES, Step
from ..interface import Derivatives, Objective, Vector

NODES = 32
_UNIT_NODES = np.cos(np.pi * (np.arange(NODES) + 0.5) / NODES)
_TO_COEFFICIENTS = np.linalg.inv(np.polynomial.chebyshev.chebvander(_UNIT_NODES, NODES - 1))
_LAST, _NEGLIGIBLE = 4, 2e-4  # coefficients; in standard deviations, or of the log variance
_SAME_LENGTH = 1e-6


class InterpolatingStepper(Stepper):
    """Its laws are NaN unless the steps are even and Chebyshev's series has converged."""

    span: Any = None  # the middle and the half width of the states, once they are unbounded
    h: Any = None

    @classmethod
    def over(cls, stepper: Stepper, rows: Increments) -> "InterpolatingStepper":
        xp, h = namespace(rows), rows.h[0]
        states = _unbounded(rows.y, stepper.model.domain)
        span = (states.max() + states.min()) / 2, (states.max() - states.min()) / 2
        is_even = (xp.abs(rows.h - h) <= _SAME_LENGTH * h).all()
        return cls(stepper.model, stepper.options, span, xp.where(is_even, h, np.nan))

    def at(self, params: Any, rows: Increments) -> NoFilter:
        own = _Interpolated(self.model, params, rows, self.options)
        own.span, own.h = jax.lax.stop_gradient(self.span), self.h
        return own


class _Interpolated(NoFilter):
    span: tuple[Array, Array]
    h: Array

    def run(self) -> Any:
        """The mean in standard deviations, and the logarithm of the variance."""
        (middle, half), domain, dtype = self.span, self.model.domain, self.rows.h.dtype
        y, zeros = _bounded(middle + half * _UNIT_NODES.astype(dtype), domain), jnp.zeros(NODES)
        covariates = dict.fromkeys(self.model.covariates, zeros)
        nodes = Increments(zeros, y, zeros + self.h, zeros, covariates, zeros == 0)
        law = SCHEMES["moments"].laws(self.model, self.params, nodes, self.h[None])
        assert law is not None
        table = jnp.stack([law.mean * jax.lax.rsqrt(law.cov), jnp.log(law.cov)])
        series = table @ _TO_COEFFICIENTS.T.astype(dtype)
        rounding = NODES * jnp.finfo(dtype).eps * jnp.abs(table).max()
        has_converged = jnp.abs(series[:, -_LAST:]).max() < _NEGLIGIBLE + rounding
        series *= jnp.where(has_converged, 1, jnp.nan)

        x = (_unbounded(self.rows.y, domain) - middle) / half
        _, basis = jax.lax.scan(
            lambda last, _: ((last[1], 2 * x * last[1] - last[0]), last[0]),
            (x * 0 + 1, x),
            None,
            NODES,
        )
        return series[0] @ basis, series[1] @ basis

    def as_step(self, row: Increments, record: Any) -> Step:
        ratio, log_variance = record
        precision = jnp.exp(-log_variance / 2)
        step = super().as_step(row, Law(ratio / precision, precision**-2))
        # The same as the law gives, with far simpler derivatives.
        step._standardised = row.dy * precision - ratio, log_variance - jnp.log(step.h)
        return step


def _unbounded(y: Array, domain: Any) -> Array:
    """On the whole line, since coefficients such as `√y` are not smooth at a domain's end."""
    xp, (low, high) = namespace(y), map(float, limits(domain, ()))
    logs = [
        sign * xp.log(sign * (y - end)) for sign, end in ((1, low), (-1, high)) if np.isfinite(end)
    ]
    return sum(logs[1:], logs[0]) if logs else y


def _bounded(x: Array, domain: Any) -> Array:
    low, high = map(float, limits(domain, ()))
    if np.isfinite(low):
        return low + ((high - low) * jax.nn.sigmoid(x) if np.isfinite(high) else jnp.exp(x))
    return high - jnp.exp(-x) if np.isfinite(high) else x


class InterpolatedObjective(Objective):
    """Wherever the `quick` form is not finite, the `direct` one solves every step."""

    count: Any
    stride: Any
    quick: Any
    direct: Any
    is_traced: bool = eqx.field(static=True)

    @property
    def gains_by_secants(self) -> Any:
        return self.quick.gains_by_secants

    def value_and_gradient(self, theta: Vector) -> tuple[Float[Array, ""], Vector]:
        """Where it is not finite, steps by secants are given up for exact ones."""
        return self.quick.value_and_gradient(theta)

    def derivatives(self, theta: Vector, stride: ArrayLike = 0) -> Derivatives:
        return self._either("derivatives", theta, stride)

    def values(self, thetas: Float[Array, "k p"], stride: ArrayLike = 0) -> Float[Array, " k"]:
        return self._either("values", thetas, stride)

    def _either(self, method: str, at: Array, stride: Any) -> Any:
        quick, direct = (getattr(form, method) for form in (self.quick, self.direct))
        if self.is_traced and isinstance(stride, int):
            return direct(at, stride)  # a loop of unknown length would have no gradient
        found = quick(at, stride)
        xp = namespace(found)
        sound = xp.isfinite(sum(x.sum() for x in jax.tree.leaves(found)))
        if not self.is_traced:
            return found if sound else direct(at, stride)
        # Under `vmap` a `cond` would run both, but a loop over no blocks costs nothing.
        blocks = jnp.where(sound, 0, len(self.direct.counted) // jnp.maximum(stride, 1))
        return jax.tree.map(lambda a, b: jnp.where(sound, a, b), found, direct(at, stride, blocks))
