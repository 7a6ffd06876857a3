"""The changes to a fit that warnings recommend and `autofit` makes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._data.finding import Cause
from .._model.observation import Observation
from .._model.sde import SDE


class Cure(NamedTuple):
    """A change in words, in Python and in the shell, with the findings that call for it."""

    name: str
    code: str
    flag: str
    causes: tuple[Cause, ...]
    change: Callable[[SDE], SDE] | None = None  # if it is to the model

    def __str__(self) -> str:
        return f"{self.code}, or {self.flag}" if self.flag else self.code


MOMENTS = Cure(
    "the moment scheme",
    'model.with_scheme("moments")',
    "--scheme moments",
    (Cause.LONG_STEPS, Cause.QUICK_CHANGE, Cause.GAPS),
    lambda model: model.with_scheme("moments"),
)
ROBUST = Cure(
    "the Hölder likelihood", 'js.Holder("auto")', "--likelihood holder", (Cause.OUTLIERS,)
)
JUMPS = Cure("normal jumps", "model.with_jumps()", "--jumps", (Cause.OUTLIERS,), SDE.with_jumps)
ERROR = Cure("a measurement error", "model.with_error()", "--error", (Cause.NOISE,), SDE.with_error)
AVERAGE = Cure(
    "values that are means over their steps",
    "model.with_observation(js.Observation(None, average=1.0))",
    "",
    (Cause.AVERAGING,),
    lambda model: model.with_observation(Observation(None, average=1.0)),
)
HAC = Cure(
    "standard errors that allow for dependence",
    'cov="hac"',
    "--cov hac",
    (Cause.CLUSTERING, Cause.MEMORY),
)
VOLATILITY = Cure(
    "a hidden volatility",
    "js.models.heston().with_hidden(1)",
    "--model heston --hidden 1",
    (Cause.CLUSTERING,),
)
SERIES = Cure("standard errors by series", 'cov="series"', "--cov series", (Cause.SERIES_DIFFER,))


def random_in(names: tuple[str, ...]) -> Cure:
    quoted = ", ".join(f'"{name}"' for name in names)
    return Cure(
        f"a value of {' and '.join(names)} for each series",
        f"model.with_random({quoted})",
        f"--random {','.join(names).replace(' ', '')}",
        (Cause.SERIES_DIFFER,),
        lambda model: model.with_random(*names),
    )


def error_in_each(states: int) -> Cure:
    """`ERROR`, with a size of its own in each state."""
    return ERROR._replace(
        code=f"model.with_error(bounds=(np.zeros({states}), np.inf))",
        change=lambda model: model.with_error(bounds=(np.zeros(states), np.inf)),
    )
