"""How a state's mean and covariance move between two observations."""

from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import stop_gradient
from jaxtyping import Array, Float, PyTree

from .._compiler.dependence import Broken
from .._compiler.intervals import unresolved
from .._compiler.lanes import over_lanes
from .._compiler.switches import Switches, switches
from .._model.sde import SDE, Scalar
from .._model.structure import STATE, Structure
from .._numerics.exponential import Flow, flow
from .._numerics.matrices import product
from .._numerics.ode import Trial, integrate, like
from .._numerics.special import exp_remainder
from .breaks import Break, clipped, next_break, resolution
from .scheme import Law, squared
from .thresholds import sliced_rates

State = Float[Array, " *d"]

# Of a step's estimated error, in standard deviations; the true error is far smaller. An exactly
# normal law has no other error, while that of a nonlinear drift is itself an approximation.
_NORMAL_TOLERANCE, _AFFINE_TOLERANCE, _TOLERANCE = 3e-6, 1e-4, 2e-3
_LEAST_SHARE = 0.05  # of the tolerance, which even the shortest substep may use
_FIRST_SUBSTEP = 1 / 64  # of a step, where its error cannot be judged
_ROUNDING = 100  # the least error that can be asked for, in units of the floats' precision
# What may be unseen vanishes abruptly as a substep shortens, so it must not shorten it much.
_MOST_UNSEEN = 100
_MOST_BREAKS = 2000  # in one step


class _Piece(NamedTuple):
    """A step, or its part between two breaks."""

    t: Array
    h: Array
    mean: Array  # at the start of the whole step
    x: Any
    within: tuple[Array, Array] | None = None  # times that rounding cannot put across a break

    def time(self, share: Scalar) -> Scalar:
        t = self.t + share * self.h
        return t if self.within is None else clipped(t, *self.within)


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
        start = Law(jnp.zeros_like(mean), cov)
        if not self._has_breaks:
            return self._across_piece(start, _Piece(t, h, mean, x))
        over: Any = partial(jax.vmap, in_axes=-1, out_axes=-1) if h.ndim else lambda f: f

        def find(last: Break, t: Scalar, h: Scalar, y: State, x: Any) -> tuple[Break, Array]:
            return next_break(lambda t: self.coefficients(t, y, x), last, t, h)

        def piece(state: Any) -> Any:
            law, last, is_done, count = state
            end, is_end = over(find)(last, t, h, stop_gradient(mean), x)
            length, margin = end.offset - last.offset, 2 * resolution(t, h)
            low, high = last.time + margin, end.time - margin
            # A piece shorter than the margins is evaluated on its own side of the break.
            within = low, jnp.where(is_end, jnp.maximum(low, high), high)
            after = self._across_piece(law, _Piece(t + last.offset, length, mean, x, within))
            is_lost = jnp.isnan(after.mean).reshape(-1, *h.shape).any(0)
            # A break at an observation leaves a piece of no length, which is there for the
            # derivative in the break's time. The model need not be defined on it.
            skip = is_done | (is_lost & (length <= 2 * margin) & (length < h))
            law = jax.tree.map(lambda a, b: jnp.where(like(skip, a), a, b), law, after)
            is_done |= is_end | (is_lost & ~skip)
            end = jax.tree.map(partial(jnp.where, is_done), Break(stop_gradient(t + h), h), end)
            return law, end, is_done, count + 1

        first = start, Break(stop_gradient(t), jnp.zeros_like(h)), jnp.zeros(h.shape, bool), 0
        law, _, is_done, _ = jax.lax.while_loop(
            lambda state: ~state[2].all() & (state[3] <= _MOST_BREAKS), piece, first
        )
        return jax.tree.map(lambda x: jnp.where(like(is_done, x), x, jnp.nan), law)

    @cached_property
    def _has_breaks(self) -> bool:
        """Whether a coefficient may jump or have a kink in time."""

        def choices(t: Scalar, y: State, x: Any) -> Array:
            return switches(lambda t: self.coefficients(t, y, x), t).choice

        return self.structure.has_time and jax.eval_shape(choices, *self.example).size > 0

    @cached_property
    def _has_thresholds(self) -> bool:
        """Whether a coefficient may jump in the state."""
        may_jump = Broken(STATE) in self.structure.drift | self.structure.diffusion
        return may_jump and jax.eval_shape(self._jumps_in_state, *self.example).choice.size > 0

    def _jumps_in_state(self, t: Scalar, y: Array, x: Any) -> Switches:
        shape = self.example[1].shape
        return switches(lambda y: self.coefficients(t, y.reshape(shape), x), y, kinks=False)

    def _across_piece(self, start: Law, piece: _Piece) -> Law:
        """Integrate over a stretch of time in which the coefficients are smooth."""
        over: Any = over_lanes if piece.h.ndim else lambda f: f
        structure = self.structure
        tolerance = _AFFINE_TOLERANCE if structure.is_affine else _TOLERANCE
        tolerance = _NORMAL_TOLERANCE if structure.is_normal else tolerance

        def share(s: Scalar) -> Scalar:
            # Rates at a threshold follow the spread, which is smooth in the root of time.
            return s**2 if self._has_thresholds else s

        def rates(s: Scalar, law: Law, piece: _Piece) -> Law:
            # The change is integrated, since float32 would lose it in the level.
            at = piece.time(share(s)), piece.mean + law.mean, law.cov, piece.x
            found = self._sliced_rates(*at) if self._has_thresholds else self.rates(*at)
            pace = 2 * s * piece.h if self._has_thresholds else piece.h
            return Law(pace * found.mean, pace * found.cov)

        def unseen(s: Scalar, length: Scalar, law: Law, piece: _Piece) -> Law:
            at_time = partial(self.rates, mean=piece.mean + law.mean, cov=law.cov, x=piece.x)
            start, end = share(s), share(s + length)
            missed = unresolved(at_time, piece.time(start), piece.time(end))
            return jax.tree.map(lambda rate: (end - start) * piece.h * rate, missed)

        return integrate(
            lambda s, law: over(rates)(s, law, piece),
            start,
            jax.jit(over(partial(_judged, tolerance))),
            jnp.zeros_like(piece.mean),
            piece.h.shape,
            (lambda *at: jax.jit(over(unseen))(*at, stop_gradient(piece)))
            if structure.has_time
            else None,
        )

    def _sliced_rates(self, t: Scalar, mean: State, cov: Array, x: Any) -> Law:
        """`rates`, for coefficients that jump in the state."""

        def rates(y: Array, spread: Array) -> Law:
            found = self.rates(t, y.reshape(mean.shape), spread.reshape(cov.shape), x)
            return Law(found.mean.ravel(), jnp.atleast_2d(found.cov))

        jumps = partial(self._jumps_in_state, t, x=x)
        found = sliced_rates(rates, jumps, mean.ravel(), jnp.atleast_2d(cov))
        return Law(found.mean.reshape(mean.shape), found.cov.reshape(cov.shape))


def times(matrix: Array, other: Array) -> Array:
    """A product of moments, which are scalars for a scalar state."""
    return product(matrix, other) if matrix.ndim else matrix * other


def _judged(tolerance: float, trial: Trial, known: State) -> tuple[Scalar, State]:
    """The ratio of a substep's error to the error allowed.

    Errors are measured against the largest variances that the step is `known` to reach.
    """

    def variances(law: Law) -> State:
        return law.cov.diagonal() if law.cov.ndim else law.cov

    eps = jnp.finfo(known.dtype).eps
    allowed = jnp.maximum(tolerance * jnp.maximum(trial.length, _LEAST_SHARE), _ROUNDING * eps)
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

    def excess_of(errors: Law) -> Scalar:
        each = zip(errors, scales, strict=True)
        return jnp.maximum(*(jnp.where(e == 0, 0, jnp.abs(e) / s).max() for e, s in each)) / allowed

    excess = excess_of(error)
    if spread.ndim:
        # A state that noise reaches only through others has no spread to judge its first error by.
        is_new = variances(trial.before) < eps * (jnp.abs(after) + jnp.abs(variances(error)))
        excused = (is_new & (known == 0)).any() & (trial.length <= _FIRST_SUBSTEP)
        excess = jnp.where(excused, 1, excess)
    if trial.unseen is not None:
        excess = jnp.maximum(excess, jnp.minimum(excess_of(trial.unseen), _MOST_UNSEEN))
    sound = jnp.isfinite(trial.after.mean).all() & jnp.isfinite(trial.after.cov).all()
    return jnp.where(sound, excess, jnp.inf), known
