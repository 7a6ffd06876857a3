"""What is known of the fit that a finding is about."""

from typing import NamedTuple

import numpy as np

from .._inference.result import Estimate
from .._model.sde import SDE


class Subject(NamedTuple):
    """What a warning needs to know of the fit."""

    family: str
    scheme: str
    states: int
    names: tuple[str, ...] = ()  # of the free parameters
    stderr: np.ndarray | None = None
    cov_type: str | None = None
    model: SDE | None = None

    @classmethod
    def of(cls, fit: Estimate, model: SDE, scheme: str, states: int) -> "Subject":
        """Of one fit, or of a batch."""
        if fit.cov is None:
            return cls(fit.family, scheme, states, model=model)
        free, cov_type = fit.layout.free, getattr(fit, "cov_type", None)
        stderr = np.sqrt(np.abs(np.diagonal(np.asarray(fit.cov), 0, -2, -1)[..., free]))
        names = tuple(map(fit.names.__getitem__, free))
        return cls(fit.family, scheme, states, names, stderr, cov_type, model)

    def at(self, index: int) -> "Subject":
        batch = self.stderr is not None and self.stderr.ndim > 1
        return self._replace(stderr=self.stderr[index]) if batch else self  # type: ignore[index]

    @property
    def fit(self) -> str:
        name = None if self.model is None else self.model.name
        return f"this fit of {name}" if name else "this fit"

    @property
    def is_hidden(self) -> bool:
        return self.model is not None and self.model.hidden is not None

    @property
    def has_jumps(self) -> bool:
        return self.family == "Poisson"

    @property
    def is_robust(self) -> bool:
        return self.family == "robust"

    def parameter(self, index: int, count: int) -> str:
        """Without a covariance, the harm is worked out for each state's scale."""
        if count == len(self.names):
            return self.names[index]
        return f"the diffusion of y[{index}]" if self.states > 1 else "the diffusion"
