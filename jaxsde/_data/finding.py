"""One thing that is wrong or worth knowing. Every warning is a `Finding`."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

# Each takes the coverage of a 95% interval to 90%.
HARMFUL_SHIFT, HARMFUL_WIDENING = 0.65, 1.19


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
    STATUS = auto()  # any but CONVERGED
    NO_ERROR = auto()  # a measurement error is estimated at zero
    SERIES_DIFFER = auto()  # those of a pooled fit
    NO_SPREAD = auto()  # that of a random effect is estimated at zero, or a correlation at ±1
    BIAS = auto()  # of the estimator itself
    LOST_PATHS = auto()  # some simulated paths, or their fits, failed
    OTHER = auto()


class Finding(NamedTuple):
    """Its kind, the parameters, the harm and the cure. `str` gives the words of its warning.

    Attributes:
        state: The one concerned, or None for the model as a whole.
        measure: The figure that shows it, such as a correlation or a count.
        shifts: By how many standard errors each free parameter is too high.
        widening: By what factor each standard error is too small.
        label: The name of a covariate, or of a status.
        doubt: The share of `shifts` that may be chance.
        ruinous: Whether it has spoiled the standard errors too, so that its shifts understate it.
        parameters: The names of those concerned, the worst first.
        text: What is wrong, in words; so are the `harm` and the `cure`.
    """

    cause: Cause
    state: int | None = None
    measure: float = np.nan
    shifts: np.ndarray | None = None
    widening: np.ndarray | None = None
    label: str = ""
    doubt: float = 0.0
    ruinous: bool = False
    parameters: tuple[str, ...] = ()
    text: str = ""
    harm: str = ""
    cure: str = ""

    def __str__(self) -> str:
        return " ".join(filter(None, [self.text, self.harm, self.cure]))

    @property
    def largest_shift(self) -> float:
        return 0.0 if self.shifts is None else float(np.abs(self.shifts).max(initial=0))

    @property
    def largest_widening(self) -> float:
        return 1.0 if self.widening is None else float(self.widening.max(initial=1))

    @property
    def is_harmful(self) -> bool:
        if self.ruinous or (self.shifts is None and self.widening is None):
            return True
        biased = (1 - self.doubt) * self.largest_shift > HARMFUL_SHIFT
        return bool(biased or self.largest_widening > HARMFUL_WIDENING)


def caution(text: str) -> Finding:
    """A finding that has only its words."""
    return Finding(Cause.OTHER, text=text)
