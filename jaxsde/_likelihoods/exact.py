"""The exact transition density."""

from typing import ClassVar

from .._data.path import Path
from .._model.sde import SDE, Scalar
from .._schemes.step import Step
from .base import Likelihood, Traits


class Exact(Likelihood):
    """The exact transition density, for models that have one: `brownian`, `gbm`, `ou`, `cir`.

    Right at any step. Give a model of your own a `transition` to use it there.

    Example:
        >>> path, params = js.Path([0, 9], [5.0, 0.0]), {"kappa": 2, "mean": 0, "sigma": 2}
        >>> round(float(js.loglik(js.models.ou(), params, path, js.Exact())), 4)
        -0.9189
    """

    is_density: ClassVar[bool] = True
    traits: ClassVar[Traits] = Traits(scheme="exact", scalar=True)

    def contribution(self, step: Step) -> Scalar:
        assert step.model.transition is not None
        return step.model.transition.log_prob(step.y, step.dy, step.h, step.params)

    def check_problem(self, model: SDE, path: Path) -> None:
        if model.transition is None:
            raise ValueError(
                "The exact likelihood is known for brownian, gbm, ou and cir, and not for this "
                'model. Use model.with_scheme("moments"), or --scheme moments.'
            )
