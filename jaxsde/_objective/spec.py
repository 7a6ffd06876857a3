"""All that defines a fit, apart from its data."""

from typing import NamedTuple

import equinox as eqx
from jaxtyping import Array

from .._likelihoods.base import Likelihood
from .._model.sde import SDE


class Options(NamedTuple):
    """Those of `fit`."""

    cov: str = "sandwich"
    two_stage: bool = False
    max_steps: int = 200
    plain: bool = False


class Spec(eqx.Module):
    """With the data, it is enough to smooth, profile or repeat a fit exactly."""

    model: SDE
    likelihood: Likelihood
    fixed: dict[str, Array]
    options: Options = eqx.field(static=True, default=Options())
