"""How a state's mean and covariance move between two observations."""

from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from .._compiler.lanes import over_lanes
from .._model.sde import SDE, Scalar
from .._model.structure import Structure
from .._numerics.exponential import Flow, flow
from .._numerics.matrices import product
from .._numerics.ode import Trial, integrate
from .._numerics.special import exp_remainder
from .scheme import Law, squared

State = Float[Array, " *d"]

# Of a step's estimated error, in standard deviations; the true error is far smaller. An exactly
# normal law has no other error, while that of a nonlinear drift is itself an approximation.
_NORMAL_TOLERANCE, _AFFINE_TOLERANCE, _TOLERANCE = 3e-6, 1e-4, 2e-3
_LEAST_SHARE = 0.05  # of that, for one substep
_FIRST_SUBSTEP = 1 / 64
_ROUNDING = 100


class Dynamics:
    """A model at given parameters. A scalar state has scalar moments, and a vector has matrices."""

    def __init__(self, model: SDE, params: PyTree, y: Any, covariates: Any) -> None:
        """`y` and `covariates` are those of any one row, for their shapes."""
        self.model, self.params = model, params
        self.example = jnp.zeros(()), y, covariates
        self.scalar = not y.ndim

    def coefficients(self, t: Scalar, y: State, x: Any) -> tuple[State, Array]:
        """`b` and `S = σσᵀ`."""
        drift, root = self.model.coefficients(t, y, self.params, x)
        square = squared(root)
        if self.scalar:
            return drift, square.reshape(())
        return drift, square if square.ndim == 2 else jnp.diag(square)

    def drift(self, t: Scalar, y: State, x: Any) -> State:
        return self.coefficients(t, y, x)[0]

    def noise(self, t: Scalar, y: State, x: Any) -> Array:
        return self.coefficients(t, y, x)[1]

    def slope(self, t: Scalar, y: State, x: Any) -> Array:
        """`A = ∂b/∂y`."""
        if self.scalar:
            return jax.jvp(lambda y: self.drift(t, y, x), (y,), (jnp.ones_like(y),))[1]
        return jax.jacfwd(self.drift, 1)(t, y, x)

    @cached_property
    def structure(self) -> Structure:
        return Structure.of(self.model, self.params, *self.example[1:])

    def flow(self, h: Scalar, x: Any) -> Flow:
        """Of a linear model. From a known state the increment has the mean `flow.mean · b`."""
        return self.flow_at(jnp.zeros(()), jnp.zeros(self.example[1].shape), x, h)

    def flow_at(self, t: Scalar, y: State, x: Any, h: Scalar) -> Flow:
        """Of the model made linear at a point."""
        slope, noise = self.slope(t, y, x), self.noise(t, y, x)
        if self.scalar:
            return Flow(
                h * exp_remainder(slope * h, 1), noise * h * exp_remainder(2 * slope * h, 1)
            )
        return flow(slope, noise, h)

    def rates(self, t: Scalar, mean: State, cov: Array, x: Any) -> Law:
        """`m′ = b + ½ Σ P_jk ∂_j∂_k b` and `P′ = A P + P Aᵀ + S + ½ Σ P_jk ∂_j∂_k S`."""

        def coefficients(y: State) -> tuple[Array, Array]:
            return self.coefficients(t, y, x)

        def along(axis: State, other: State) -> Any:
            return jax.jvp(lambda y: jax.jvp(coefficients, (y,), (other,)), (mean,), (axis,))

        if self.scalar:
            ((drift, noise), (slope, _)), (_, bends) = along(*[jnp.ones_like(mean)] * 2)
            return Law(drift + bends[0] / 2 * cov, (2 * slope + bends[1] / 2) * cov + noise)
        ((drift, noise), (pull, _)), (_, bends) = jax.vmap(along, out_axes=((None, 0), 0))(
            jnp.eye(len(mean)), cov
        )
        return Law(drift + bends[0].sum(0) / 2, pull + pull.T + noise + bends[1].sum(0) / 2)

    def advance(self, t: Array, h: Array, mean: Array, cov: Array, x: Any) -> Law:
        """The change of the mean and the new covariance; NaN where accuracy is out of reach.

        If `h` is a vector, the last axis of every argument runs over its steps.
        """
        over: Any = over_lanes if h.ndim else lambda f: f
        tolerance = _AFFINE_TOLERANCE if self.structure.is_affine else _TOLERANCE
        tolerance = _NORMAL_TOLERANCE if self.structure.is_normal else tolerance

        def rates(s: Scalar, law: Law, t: Scalar, h: Scalar, mean: State, x: Any) -> Law:
            # The change is integrated, since float32 would lose it in the level.
            found = self.rates(t + s * h, mean + law.mean, law.cov, x)
            return Law(h * found.mean, h * found.cov)

        start = Law(jnp.zeros_like(mean), cov)
        return integrate(
            lambda s, law: over(rates)(s, law, t, h, mean, x),
            start,
            jax.jit(over(partial(_judged, tolerance))),
            jnp.zeros_like(mean),
            h.shape,
        )


def times(matrix: Array, other: Array) -> Array:
    """A product of moments, which are scalars for a scalar state."""
    return product(matrix, other) if matrix.ndim else matrix * other


def _judged(tolerance: float, trial: Trial, known: State) -> tuple[Scalar, State]:
    """The error over that allowed, in units of the largest spread that is `known` to be reached."""

    def variances(law: Law) -> State:
        return law.cov.diagonal() if law.cov.ndim else law.cov

    rounding = _ROUNDING * jnp.finfo(known.dtype).eps
    allowed = jnp.maximum(tolerance * jnp.maximum(trial.length, _LEAST_SHARE), rounding)
    after, error = variances(trial.after), trial.error
    # A trial that is too long to accept may still show the size of the moments.
    known = jnp.where(
        (jnp.abs(variances(error)) < after / 8).all(), jnp.maximum(known, after), known
    )
    spread = jnp.sqrt(jnp.maximum(known, after))
    scales = Law(
        spread + 1e-3 * jnp.abs(trial.after.mean),
        spread[:, None] * spread[None] if spread.ndim else spread**2,
    )
    mean, cov = (
        jnp.where(e == 0, 0, jnp.abs(e) / s).max() for e, s in zip(error, scales, strict=True)
    )
    # A state that noise reaches only through others has no spread to measure its first error by.
    unmeasured = ((variances(trial.before) == 0) & (known == 0)).any() & bool(spread.ndim)
    sound = jnp.isfinite(trial.after.mean).all() & jnp.isfinite(trial.after.cov).all()
    excess = jnp.where(
        unmeasured & (trial.length <= _FIRST_SUBSTEP), 1, jnp.maximum(mean, cov) / allowed
    )
    return jnp.where(sound, excess, jnp.inf), known
