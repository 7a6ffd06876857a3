"""What is known of the fit that a finding is about."""

from typing import Any, NamedTuple

import numpy as np

from .._model.sde import SDE
from .._objective.spec import Spec


class Subject(NamedTuple):
    """What a warning needs to know of the fit."""

    family: str
    scheme: str
    states: int
    names: tuple[str, ...]  # of the free parameters
    stderr: np.ndarray | None
    cov_type: str | None
    spec: Spec

    @classmethod
    def of(cls, fit: Any, spec: Spec, scheme: str, states: int) -> "Subject":
        """Of one fit, a batch of them, or the `Diagnostics` of one."""
        names: tuple[str, ...] = ()
        stderr = cov_type = None
        if getattr(fit, "cov", None) is not None:
            free, cov_type = fit.layout.free, getattr(fit, "cov_type", None)
            stderr = np.sqrt(np.abs(np.diagonal(np.asarray(fit.cov), 0, -2, -1)[..., free]))
            names = tuple(map(fit.names.__getitem__, free))
        return cls(fit.family, scheme, states, names, stderr, cov_type, spec)

    def at(self, index: int) -> "Subject":
        batch = self.stderr is not None and self.stderr.ndim > 1
        return self._replace(stderr=self.stderr[index]) if batch else self  # type: ignore[index]

    @property
    def model(self) -> SDE | None:
        """None for `Diagnostics` after `jit` or `load`."""
        return self.spec.model

    @property
    def fit(self) -> str:
        name = None if self.model is None else self.model.name
        return f"this fit of {name}" if name else "this fit"

    @property
    def is_hidden(self) -> bool:
        return self.model is not None and self.model.hidden is not None

    @property
    def has_lattice(self) -> bool:
        hidden = None if self.model is None else self.model.hidden
        return hidden is not None and hidden.may_need_lattice

    def parameter(self, index: int, count: int) -> str:
        """Without a covariance, the harm is worked out for each state's scale."""
        if count == len(self.names):
            return self.names[index]
        return f"the diffusion of y[{index}]" if self.states > 1 else "the diffusion"
