"""A departure from the model, with the harm that it does."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .._inference.result import Estimate
from .._model.sde import SDE

# Each takes the coverage of a 95% interval to 90%.
HARMFUL_SHIFT, HARMFUL_WIDENING = 0.65, 1.19
RANDOM_WALK = 14.1  # the rate times the span that one walk in twenty passes (Dickey and Fuller)


class Cause(Enum):
    LONG_STEPS = auto()
    QUICK_CHANGE = auto()  # of the coefficients, within steps that are short for the drift's rate
    GAPS = auto()
    NOT_NORMAL_STEPS = auto()  # too long for a scheme that has no better one
    CLOCK = auto()  # long steps move more, or less, than their length says
    WRAPS = auto()
    STALE = auto()
    FILLED = auto()
    COVARIATE = auto()
    OUTLIERS = auto()
    SMALL_JUMPS = auto()
    NOISE = auto()
    AVERAGING = auto()
    CLUSTERING = auto()
    MEMORY = auto()
    ONE_SIDED = auto()  # what a robust fit discounts does not cancel
    NO_REVERSION = auto()
    SHORT_SPAN = auto()


class Finding(NamedTuple):
    """One departure.

    Attributes:
        state: The one concerned, or None for the model as a whole.
        measure: The figure that shows it, such as a correlation or a count.
        shifts: By how many standard errors each free parameter is too high.
        widening: By what factor each standard error is too small.
        label: The name of a covariate.
        doubt: The share of `shifts` that may be chance.
        ruinous: Whether it has spoiled the standard errors too, so that its shifts understate it.
    """

    cause: Cause
    state: int | None
    measure: float
    shifts: np.ndarray | None = None
    widening: np.ndarray | None = None
    label: str = ""
    doubt: float = 0.0
    ruinous: bool = False

    @property
    def largest_shift(self) -> float:
        return 0.0 if self.shifts is None else float(np.abs(self.shifts).max(initial=0))

    @property
    def is_harmful(self) -> bool:
        if self.ruinous or (self.shifts is None and self.widening is None):
            return True
        too_narrow = self.widening is not None and (self.widening > HARMFUL_WIDENING).any()
        return bool(too_narrow or (1 - self.doubt) * self.largest_shift > HARMFUL_SHIFT)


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

    def parameter(self, index: int, count: int) -> str:
        """Without a covariance, the harm is worked out for each state's scale."""
        if count == len(self.names):
            return self.names[index]
        return "the diffusion" + f" of y[{index}]" * (self.states > 1)


class Review(NamedTuple):
    """All the findings about one fit, harmless ones included."""

    findings: list[Finding]
    subject: Subject

    def harmful(self, *causes: Cause) -> list[Finding]:
        return [x for x in self.findings if x.is_harmful and (not causes or x.cause in causes)]

    def corrected(self) -> "Review":
        """Without the bias of a short span, for a fit that has been corrected for it."""
        left = [
            x for x in self.findings if x.cause is not Cause.SHORT_SPAN or x.measure < RANDOM_WALK
        ]
        return self._replace(findings=left)
