"""The likelihood of a model whose readings need not be normal."""

from typing import Any, ClassVar

from .._filters.lattice.filter import LatticeStep
from .._model.sde import Scalar
from .._schemes.step import Step
from .base import Likelihood, Sensitivity
from .gaussian import GAUSSIAN


class Filtered(Likelihood):
    """The log density of each reading, given those before it.

    It is what `Gaussian` means for a model `with_hidden`, or whose readings have a `law`.
    """

    is_density: ClassVar[bool] = True

    def contribution(self, step: Step) -> Scalar:
        if isinstance(step, LatticeStep):
            return step.predictive.log_density
        return GAUSSIAN.contribution(step)

    def expected_moments(self, step: Step, parts: Sensitivity) -> Any:
        return None if isinstance(step, LatticeStep) else GAUSSIAN.expected_moments(step, parts)
