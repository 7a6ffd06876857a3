"""Short names for the Gaussian likelihood on two schemes."""

from typing import ClassVar

from .._model.sde import Scalar
from .._schemes.step import Step
from .base import Likelihood, Traits
from .gaussian import GAUSSIAN


class GaussianOnScheme(Likelihood):
    """The Gaussian likelihood on the scheme that its traits name."""

    is_density: ClassVar[bool] = True

    def contribution(self, step: Step) -> Scalar:
        assert self.traits.scheme is not None
        return GAUSSIAN.contribution(step.under(self.traits.scheme))


class Kessler(GaussianOnScheme):
    """A normal density whose mean and variance are right to second order in the step.

    With `L` the generator, the mean of `ΔY` is `b h + L b · h²/2`, and its variance is
    `σ² h · exp(h (Lσ²/(2σ²) + b′))`; the exponential keeps it positive. Kessler (1997).

    Example:
        >>> path, params = js.Path([0, 0.1], [1.0, 0.9]), {"kappa": 1, "mean": 0, "sigma": 1}
        >>> round(float(js.loglik(js.models.ou(), params, path, js.Kessler())), 3)
        0.282
    """

    traits: ClassVar[Traits] = Traits(scheme="kessler", scalar=True)


class ShojiOzaki(GaussianOnScheme):
    """The exact density of the model with its drift linearised, and σ frozen, over the step.

    With `x = b′h` and `M = ∂b/∂t + σ² b″/2`, the mean of `ΔY` is
    `b h (e^x − 1)/x + M h² (e^x − 1 − x)/x²` and its variance `σ² h (e^(2x) − 1)/(2x)`.
    Exact for Ornstein-Uhlenbeck. Shoji and Ozaki (1998).

    Example:
        >>> path, params = js.Path([0, 9], [5.0, 0.0]), {"kappa": 2, "mean": 0, "sigma": 2}
        >>> round(float(js.loglik(js.models.ou(), params, path, js.ShojiOzaki())), 4)
        -0.9189
    """

    traits: ClassVar[Traits] = Traits(scheme="shoji-ozaki", scalar=True)
