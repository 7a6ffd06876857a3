"""What `autofit` may choose, and the call that each choice stands for."""

from typing import Any, NamedTuple

import numpy as np

from .._likelihoods.base import Likelihood
from .._likelihoods.gaussian import GAUSSIAN
from .._likelihoods.holder import Holder
from .._model.observation import Observation
from .._model.sde import SDE

_AVERAGED = Observation(None, average=1.0)


class Plan(NamedTuple):
    """The changes to a plain fit of the user's model."""

    moments: bool = False
    error: tuple[int, ...] | None = None  # its shape
    averaged: bool = False
    jumps: bool = False
    lam: float | str = 0.0
    hac: bool = False
    exact: tuple[str, ...] = ()  # entries of the error that are held at zero

    def model(self, model: SDE) -> SDE:
        model = model.with_scheme("moments") if self.moments else model
        if self.error is not None:
            return model.with_error(bounds=(np.zeros(self.error), np.inf))
        if self.averaged:
            return model.with_observation(_AVERAGED)
        return model.with_jumps() if self.jumps else model

    @property
    def likelihood(self) -> Likelihood:
        return Holder(self.lam) if self.lam else GAUSSIAN  # type: ignore[call-arg]

    def options(self, given: dict[str, Any]) -> dict[str, Any]:
        options = given | ({"cov": "hac"} if self.hac else {})
        if self.exact:
            options["fixed"] = {**given.get("fixed", {}), **dict.fromkeys(self.exact, 0.0)}
        return options

    def call(self, given: dict[str, Any]) -> str:
        """In Python, with the user's own arguments under their names."""
        model = "model" + '.with_scheme("moments")' * self.moments + ".with_jumps()" * self.jumps
        if self.error is not None:
            bounds = f"bounds=(np.zeros({self.error[0]}), np.inf)" if self.error else ""
            model += f".with_error({bounds})"
        model += ".with_observation(js.Observation(None, average=1.0))" * self.averaged
        options = {name: name for name in given} | ({"cov": '"hac"'} if self.hac else {})
        if self.exact:
            held = [*["**fixed"] * ("fixed" in given), *(f'"{name}": 0' for name in self.exact)]
            options["fixed"] = f"{{{', '.join(held)}}}"
        likelihood = [f"js.Holder({self.lam})"] * bool(self.lam)
        arguments = [model, "path", *likelihood, *(f"{k}={x}" for k, x in options.items())]
        return f"js.fit({', '.join(arguments)})"
