"""Carrying the law of a hidden state, which is not known exactly, across a step."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._compiler.jacobians import in_either_mode
from ..._data.increments import Increments
from ..._model.sde import Scalar
from ..._model.structure import TIME, Structure
from ..._numerics.conditioning import Normal, symmetric
from ..._numerics.exponential import Flow
from ..._numerics.matrices import product
from ..._schemes.dynamics import Dynamics
from ..._schemes.lengths import Lengths, even_length, for_each_step
from ..._schemes.scheme import Law
from ..._schemes.step import SCHEMES, Step

Matrix = Float[Array, "k k"]


class Averaging(Dynamics):
    """The state, followed by the integral of its reading. Covariates are a pair, for each."""

    def __init__(self, state: Dynamics, reading: Callable[..., Array], size: int) -> None:
        _, y, x = state.example
        super().__init__(state.model, state.params, jnp.zeros(y.size + size), (x, x))
        self.state, self.reading = state, reading

    @cached_property
    def structure(self) -> Structure:
        _, y, x = self.example
        return Structure.of_function(lambda t, y, _, x: self.coefficients(t, y, x), None, y, x)

    def coefficients(self, t: Scalar, y: Array, x: Any) -> tuple[Array, Array]:
        like = self.state.example[1]
        own = y[: like.size].reshape(like.shape)
        drift, noise = self.state.coefficients(t, own, x[0])
        drift = jnp.concatenate([drift.ravel(), self.reading(t, own, x[1]).ravel()])
        return drift, jnp.pad(jnp.atleast_2d(noise), (0, len(y) - like.size))


class Predictor:
    """One kind of step, with what can be done for all the rows before the filter runs.

    Its states are vectors, even where the model's is a scalar.
    """

    def __init__(self, dynamics: Dynamics, h: Array, lengths: Lengths | None, x: Any) -> None:
        self.dynamics, self.shape = dynamics, dynamics.example[1].shape
        self.is_exact = dynamics.model.scheme == "moments" and dynamics.structure.is_linear
        self.shared = self.by_row = None
        lengths = lengths if self.is_exact and dynamics.structure.has_one_flow else None
        if (even := even_length(lengths)) is not None:
            self.shared = in_either_mode(lambda: self._flow(even, dynamics.example[2]))
        elif self.is_exact:
            self.by_row = for_each_step(self._flow, h, x, lengths)

    def __call__(
        self, law: Normal, t: Scalar, h: Scalar, x: Any, prepared: Any, is_diffuse: Any = True
    ) -> Normal:
        """The change of the mean, and the new covariance. `prepared` is a row of `by_row`."""
        y, size = law.mean.reshape(self.shape), len(law.mean)
        if self.is_exact:
            carry, flow = prepared if self.shared is None else self.shared
            change, noise = product(flow.mean, self.dynamics.drift(t, y, x).ravel()), flow.cov
        elif self.dynamics.model.scheme != "moments":
            slope, (change, noise) = jax.jacfwd(self._by_scheme, has_aux=True)(law.mean, t, h, x)
            carry = jnp.eye(size) + slope
        else:
            cov = law.cov.reshape(2 * self.shape)
            change, after = in_either_mode(lambda: self.dynamics.advance(t, h, y, cov, x))
            rest = law.diffuse_root
            if rest is not None:
                rest = jax.lax.cond(
                    is_diffuse,
                    lambda: product(self._carry(t, h, y, cov, x), rest),
                    lambda: 0 * rest,
                )
            return Normal(change.ravel(), after.reshape(size, size), rest)
        cov = symmetric(product(product(carry, law.cov), carry.T)) + noise
        return Normal(
            change, cov, None if law.diffuse_root is None else product(carry, law.diffuse_root)
        )

    def _flow(self, h: Scalar, x: Any, t: Any = None, y: Any = None) -> tuple[Matrix, Flow]:
        """`exp(A h)`, and the flow."""
        at: tuple[Any, Any, Any] = (
            (jnp.zeros(()), jnp.zeros(self.shape), x) if y is None else (t, y, x)
        )
        slope = jnp.atleast_2d(self.dynamics.slope(*at))
        flow = Flow(*map(jnp.atleast_2d, self.dynamics.flow_at(*at, h)))
        return jnp.eye(len(slope)) + product(slope, flow.mean), flow

    def _carry(self, t: Scalar, h: Scalar, y: Array, cov: Array, x: Any) -> Matrix:
        """How a displacement of the state is carried across the step."""
        if TIME not in self.dynamics.structure.slope:
            return in_either_mode(lambda: self._flow(h, x, t + h / 2, y)[0])

        def change(y: Array) -> Array:
            return self.dynamics.advance(t, h, y.reshape(self.shape), cov, x).mean.ravel()

        return jnp.eye(y.size) + in_either_mode(lambda: jax.jacfwd(change)(y.ravel()))

    def _by_scheme(self, mean: Array, t: Scalar, h: Scalar, x: Any) -> tuple[Array, Law]:
        model, y = self.dynamics.model, mean.reshape(self.shape)
        row = Increments(t, y, h, jnp.zeros_like(y), x, jnp.array(True))
        change, cov = SCHEMES[model.scheme].law(Step(model, self.dynamics.params, row))
        return change.ravel(), Law(change.ravel(), cov if cov.ndim == 2 else jnp.diag(cov.ravel()))
