"""The one place that refuses a model, a scheme and a likelihood that mean nothing together."""

from typing import Any

from .._compiler.checks import check_type
from .._data.path import Path
from .._model.sde import SDE
from .._model.structure import state_shape
from .._schemes.step import SCHEMES
from .base import Likelihood
from .filtered import Filtered
from .gaussian import Gaussian
from .mixture import PoissonMixture


def as_meant(model: SDE, likelihood: Any) -> Any:
    """The default likelihood of a model with jumps is their mixture, and a lattice has its own."""
    if type(likelihood) is not Gaussian:
        return likelihood
    if model.has_jumps:
        return PoissonMixture()
    return Filtered() if model.hidden is not None and model.hidden.may_need_lattice else likelihood


def check_pairing(model: SDE, likelihood: Any, path: Path) -> None:
    check_type("likelihood", likelihood, Likelihood, "an object such as js.Holder(0.2)")
    name, traits = type(likelihood).__name__, likelihood.traits
    if model.has_jumps and not isinstance(likelihood, PoissonMixture):
        raise ValueError(
            f"{name} cannot estimate the law of the jumps. Leave out the likelihood, to fit that "
            "law; or leave out `with_jumps` (--jumps), to fit the rest of the model alone."
        )
    check_scheme(model, path)
    has_own_law = traits.tails or traits.scheme or not traits.local
    if model.hidden is not None and has_own_law and not model.has_jumps:
        raise ValueError(
            f"{name} has a law of its own for a step that is seen exactly, so it cannot score a "
            "filter's innovations. With a hidden state use Gaussian(), or Holder(0.3) for outliers."
        )
    if traits.scalar and path.y.ndim > 1:
        remedy = ' Use model.with_scheme("moments") in its place.' if traits.scheme else ""
        raise ValueError(f"{name} needs a scalar state; `path.y` has shape {path.y.shape}.{remedy}")
    if traits.scheme and model.scheme not in ("euler", traits.scheme):
        raise ValueError(
            f"{name} brings its own law of a step, so it does not go with the scheme "
            f"{model.scheme!r}. Leave out one of the two."
        )
    likelihood.check_problem(model, path)


def check_scheme(model: SDE, path: Path) -> None:
    if model.has_jumps and path.y.ndim > 1:
        raise ValueError(
            f"`with_jumps` needs a scalar state; `path.y` has shape {path.y.shape}. "
            'js.Holder("auto") fits any number of states, and discounts their jumps.'
        )
    if SCHEMES[model.scheme].scalar and (shape := state_shape(model, path)):
        raise ValueError(
            f"The scheme {model.scheme!r} needs a scalar state, but there are {shape[0]}. "
            'The scheme "moments" takes any number.'
        )
