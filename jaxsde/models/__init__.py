"""Ready models, each with its state space, a start from the data and a default prior."""

from ._classic import brownian, cev, cir, ckls, gbm, ou
from ._library import library
from ._nonlinear import (
    ait_sahalia,
    double_well,
    generalised_hyperbolic,
    hyperbolic,
    nonlinear,
    radial_ou,
    three_halves,
    verhulst,
)
from ._pearson import igbm, jacobi, linear, modified_cir, pearson
from ._several import heston, oscillator, stochastic_volatility

__all__ = [
    "ait_sahalia",
    "brownian",
    "cev",
    "cir",
    "ckls",
    "double_well",
    "gbm",
    "generalised_hyperbolic",
    "heston",
    "hyperbolic",
    "igbm",
    "jacobi",
    "library",
    "linear",
    "modified_cir",
    "nonlinear",
    "oscillator",
    "ou",
    "pearson",
    "radial_ou",
    "stochastic_volatility",
    "three_halves",
    "verhulst",
]
