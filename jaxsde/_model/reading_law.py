"""A reading with any NumPyro distribution, given the hidden state."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import betainc
from jax.scipy.stats import t as student
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from .._numerics.keys import as_threefry
from .coefficients import call

Reading = Float[Array, " *m"]
At = tuple[Any, ...]  # the time, the state, the parameters and the covariates


class ReadingLaw(eqx.Module):
    """The user's function of `At`, and the limits at which readings are censored."""

    function: Callable[..., Any]
    takes_covariates: bool = eqx.field(static=True)
    low: float = eqx.field(static=True, default=-math.inf)
    high: float = eqx.field(static=True, default=math.inf)

    def figure(self, of_law: Callable[[Any], Any], at: At) -> Array:
        """A function of the distribution, as floats."""

        def value(*arguments: Any) -> Any:
            law = self.function(*arguments)
            if not hasattr(law, "log_prob"):
                raise TypeError(
                    "`law` must return a NumPyro distribution, such as dist.Poisson(jnp.exp(y)); "
                    f"got {type(law).__name__}."
                )
            return of_law(law)

        return call("law", value, *at[: 4 if self.takes_covariates else 3])

    def mean(self, *at: Any) -> Reading:
        """Before any censoring; NaN if NumPyro knows none."""
        return self.figure(lambda law: _moment(law, "mean"), at)

    def sd(self, *at: Any) -> Reading:
        return self.figure(lambda law: jnp.sqrt(_moment(law, "variance")), at)

    def log_density(self, reading: Reading, at: At) -> Array:
        """Of each coordinate, or of all if they are one event."""

        def of_law(law: Any) -> Array:
            value = reading.reshape(law.shape())
            found = jnp.where(law.support(value), law.log_prob(value), -jnp.inf)
            tiny = jnp.finfo(found.dtype).tiny ** 0.5
            for censored, chance in self._censored(law, value):
                found = jnp.where(censored, jnp.log(jnp.maximum(chance, tiny)), found)
            return found

        return self.figure(of_law, at)

    def chance_below(self, reading: Reading, share: Reading, at: At) -> Reading:
        """The distribution function. It takes a `share` of the chance of the reading itself."""

        def of_law(law: Any) -> Array:
            value, base = reading.reshape(law.shape()), _uncensored(law)
            if law.event_shape:
                return jnp.full(value.shape, jnp.nan)
            upper = _cdf(base, jnp.clip(value, self.low, self.high))
            lower = upper - jnp.exp(base.log_prob(value)) if base.is_discrete else upper
            left, right = self._sides(law, value)
            lower, upper = jnp.where(left, 0, lower), jnp.where(right, 1, upper)
            return lower + share.reshape(value.shape) * (upper - lower)

        return self.figure(of_law, at)

    def bounds_the_state(self, reading: Reading, at: At) -> Bool[Array, "2 *m"]:
        """Whether a lower reading was possible, and whether a higher one was."""

        def of_law(law: Any) -> Array:
            value, support = reading.reshape(law.shape()), _uncensored(law).support
            ends = self._sides(law, value)
            if support.is_discrete and not law.event_shape:
                ends = ends[0] | ~support(value - 1), ends[1] | ~support(value + 1)
            return ~jnp.stack(ends)

        return self.figure(of_law, at) > 0

    def is_possible(self, reading: Reading, at: At) -> Array:
        """1 if the reading is in the support, and otherwise 0."""
        return self.figure(lambda law: _uncensored(law).support(reading.reshape(law.shape())), at)

    def sample(self, key: PRNGKeyArray, at: At) -> Reading:
        return jnp.clip(
            self.figure(lambda law: law.sample(as_threefry(key)), at), self.low, self.high
        )

    def _censored(self, law: Any, value: Array) -> list[tuple[Array, Array]]:
        """For each limit, whether the reading is at or beyond it, and the chance of that."""
        found = []
        if self.low > -math.inf:
            found.append((value <= self.low, _cdf(law, jnp.full_like(value, self.low))))
        if self.high < math.inf:
            last = math.ceil(self.high) - 1 if law.is_discrete else self.high
            found.append((value >= self.high, 1 - _cdf(law, jnp.full_like(value, last))))
        return found

    def _sides(self, law: Any, value: Array) -> tuple[Array, Array]:
        """Whether the reading is censored from the left, and from the right."""
        import numpyro.distributions as dist

        left, right = value <= self.low, value >= self.high
        if isinstance(law, dist.LeftCensoredDistribution):
            left |= jnp.asarray(law.censored, bool)
        if isinstance(law, dist.RightCensoredDistribution):
            right |= jnp.asarray(law.censored, bool)
        return left, right


class Moment(eqx.Module):
    """The law's mean or standard deviation, as the `value` or `error` of an `Observation`."""

    law: ReadingLaw
    name: str = eqx.field(static=True)

    def __call__(self, t: Array, y: Array, params: Any, covariates: Any) -> Reading:
        return getattr(self.law, self.name)(t, y, params, covariates)


def _uncensored(law: Any) -> Any:
    return law.base_dist if hasattr(law, "censored") else law


def _moment(law: Any, name: str) -> Array:
    try:
        return jnp.broadcast_to(getattr(_uncensored(law), name), law.shape())
    except NotImplementedError:
        return jnp.full(law.shape(), jnp.nan)


@jax.custom_jvp
def _student_tail(df: Array, z: Array) -> Array:
    """The chance below `z`, which is not positive."""
    return betainc(df / 2, 0.5, df / (df + z * z)) / 2


@_student_tail.defjvp
def _student_tail_slope(primals: Any, tangents: Any) -> tuple[Array, Array]:
    df, z = primals
    step = df * jnp.finfo(df.dtype).eps ** (1 / 3)
    below, at, above = _student_tail(jnp.stack([df - step, df, df + step]), z[None])
    return at, (above - below) / (2 * step) * tangents[0] + student.pdf(z, df) * tangents[1]


def _cdf(law: Any, value: Array) -> Array:
    """NumPyro's where it has one. NaN for a continuous law without."""
    import numpyro.distributions as dist

    if isinstance(law, dist.BinomialProbs | dist.BinomialLogits):
        rest = law.total_count - value
        return jnp.where(rest > 0, betainc(jnp.maximum(rest, 1), value + 1, 1 - law.probs), 1)
    if isinstance(law, dist.StudentT):  # NumPyro's has no slope in `df` on its own
        z = (value - law.loc) / law.scale
        tail = _student_tail(jnp.broadcast_to(law.df, z.shape).astype(z.dtype), -jnp.abs(z))
        return jnp.where(z < 0, tail, 1 - tail)
    try:
        return law.cdf(value)
    except NotImplementedError:
        if not law.is_discrete:
            return jnp.full_like(value, jnp.nan)

    def add(count: Array, total: Array) -> Array:
        lower = value - count
        return total + jnp.where(law.support(lower), jnp.exp(law.log_prob(lower)), 0)

    return jax.lax.fori_loop(0, value.max().astype(int) + 1, add, jnp.zeros_like(value))
