"""Likelihoods of a scalar diffusion that stay accurate at coarse steps."""

import abc
from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp

from .._model.path import Path
from .._model.sde import SDE, Scalar
from .._numerics.special import LOG_2PI, exp_remainder
from .._steps.step import Step
from .base import Likelihood

Field = Callable[[Scalar, Scalar], Scalar]


class TransitionDensity(Likelihood):
    """A density for the increment of a scalar diffusion."""

    is_density: ClassVar[bool] = True
    _is_scalar: ClassVar[bool] = True


class Exact(TransitionDensity):
    """The exact transition density, for models that have one: `brownian`, `gbm`, `ou`, `cir`.

    Right at any step. Give a model of your own a `transition` to use it there.

    Example:
        >>> path, params = js.Path([0, 9], [5.0, 0.0]), {"kappa": 2, "mean": 0, "sigma": 2}
        >>> round(float(js.loglik(js.models.ou(), params, path, js.Exact())), 4)
        -0.9189
    """

    _family: ClassVar[str | None] = "exact"
    _uses_transition: ClassVar[bool] = True

    def contribution(self, step: Step) -> Scalar:
        assert step.model.transition is not None
        return step.model.transition.log_prob(step.y, step.dy, step.h, step.params)

    def _residual(self, step: Step) -> Scalar:
        if (exact := getattr(step.model.transition, "residual", None)) is None:
            return ShojiOzaki()._residual(step)
        return exact(step.y, step.dy, step.h, step.params)

    def _check(self, model: SDE, path: Path) -> None:
        super()._check(model, path)
        if model.transition is None:
            raise ValueError(
                "The exact likelihood is known for brownian, gbm, ou and cir, and not for this "
                "model. Use the Kessler or Shoji-Ozaki likelihood."
            )


class NormalDensity(TransitionDensity):
    """A normal density for the increment, with better moments than Euler's."""

    @abc.abstractmethod
    def _moments(self, step: Step) -> tuple[Scalar, Scalar]:
        """The mean and variance of the increment."""

    def contribution(self, step: Step) -> Scalar:
        return log_normal(step.dy, *self._moments(step))

    def _residual(self, step: Step) -> Scalar:
        mean, variance = self._moments(step)
        return (step.dy - mean) / jnp.sqrt(variance)


class Kessler(NormalDensity):
    """A normal density whose mean and variance are right to second order in the step.

    With `L` the generator, the mean of `ΔY` is `b h + L b · h²/2`, and its variance is
    `σ² h · exp(h (Lσ²/(2σ²) + b′))`; the exponential keeps it positive. Kessler (1997).

    Example:
        >>> path, params = js.Path([0, 0.1], [1.0, 0.9]), {"kappa": 1, "mean": 0, "sigma": 1}
        >>> round(float(js.loglik(js.models.ou(), params, path, js.Kessler())), 3)
        0.282
    """

    _family: ClassVar[str | None] = "Kessler"

    def _moments(self, step: Step) -> tuple[Scalar, Scalar]:
        drift, variance = _fields(step)
        slope = jax.grad(drift, 1)(step.t, step.y)
        growth = _generator(variance, step) / (2 * step.diffusion**2) + slope
        mean = step.drift * step.h + _generator(drift, step) * step.h**2 / 2
        return mean, step.diffusion**2 * step.h * jnp.exp(growth * step.h)


class ShojiOzaki(NormalDensity):
    """The exact density of the model with its drift linearised, and σ frozen, over the step.

    With `x = b′h` and `M = ∂b/∂t + σ² b″/2`, the mean of `ΔY` is
    `b h (e^x − 1)/x + M h² (e^x − 1 − x)/x²` and its variance `σ² h (e^(2x) − 1)/(2x)`.
    Exact for Ornstein-Uhlenbeck. Shoji and Ozaki (1998).

    Example:
        >>> path, params = js.Path([0, 9], [5.0, 0.0]), {"kappa": 2, "mean": 0, "sigma": 2}
        >>> round(float(js.loglik(js.models.ou(), params, path, js.ShojiOzaki())), 4)
        -0.9189
    """

    _family: ClassVar[str | None] = "Shoji-Ozaki"

    def _moments(self, step: Step) -> tuple[Scalar, Scalar]:
        drift, _ = _fields(step)
        slope, h = jax.grad(drift, 1)(step.t, step.y), step.h
        bend, x = _generator(drift, step) - step.drift * slope, slope * h
        mean = step.drift * h * exp_remainder(x, 1) + bend * h**2 * exp_remainder(x, 2)
        return mean, step.diffusion**2 * h * exp_remainder(2 * x, 1)


class Elerian(TransitionDensity):
    """The density of the Milstein scheme, `z = Z + a (Z² − 1)` with `a = σ′√h/2`.

    It captures the skewness that a state-dependent σ gives, is the Gaussian one where σ′ = 0,
    and is zero for increments that the scheme cannot reach. Elerian (1998).

    Example:
        >>> path, params = js.Path([0, 1], [0.0, 0.0]), {"mu": 0, "sigma": 1}
        >>> round(float(js.loglik(js.models.brownian(), params, path, js.Elerian())), 4)
        -0.9189
    """

    _if_not_finite: ClassVar[str] = (
        "If the coefficients are sound there, the increment is beyond the reach of a Milstein "
        "step: use the exact or the Kessler likelihood."
    )

    def contribution(self, step: Step) -> Scalar:
        slope = jax.grad(lambda y: step.coefficients(step.t, y)[1])(step.y)
        a = slope * jnp.sqrt(step.h) / 2
        discriminant = 1 + 4 * a * (step.z + a)
        root = jnp.sqrt(jnp.where(discriminant > 0, discriminant, 1))
        near = 2 * (step.z + a) / (1 + root)
        # The other solution for Z is near −1/a, and has no mass when a is tiny.
        counts = a**2 > 1e-4 * root
        far = jnp.where(counts, jnp.exp(-root / (2 * jnp.where(counts, a**2, 1))), 0)
        value = jnp.log((1 + far) / root) - (near**2 + LOG_2PI + step.log_det + jnp.log(step.h)) / 2
        return jnp.where(discriminant > 0, value, -jnp.inf)


def log_normal(x: Scalar, mean: Scalar, variance: Scalar) -> Scalar:
    return -((x - mean) ** 2 / variance + jnp.log(variance) + LOG_2PI) / 2


def _fields(step: Step) -> tuple[Field, Field]:
    """The drift and the squared diffusion, as functions of time and state."""
    return (lambda t, y: step.coefficients(t, y)[0]), (lambda t, y: step.coefficients(t, y)[1] ** 2)


def _generator(field: Field, step: Step) -> Scalar:
    by_time, by_state = jax.grad(field, (0, 1))(step.t, step.y)
    curvature = jax.grad(jax.grad(field, 1), 1)(step.t, step.y)
    return by_time + step.drift * by_state + step.diffusion**2 * curvature / 2
