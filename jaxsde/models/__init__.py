"""Ready scalar models, each with its state space, a start from the data and a default prior."""

from ._classic import brownian, cev, cir, ckls, gbm, ou
from ._nonlinear import (
    ait_sahalia,
    generalised_hyperbolic,
    hyperbolic,
    nonlinear,
    radial_ou,
    three_halves,
    verhulst,
)
from ._pearson import igbm, jacobi, linear, modified_cir, pearson

__all__ = [
    "ait_sahalia",
    "brownian",
    "cev",
    "cir",
    "ckls",
    "gbm",
    "generalised_hyperbolic",
    "hyperbolic",
    "igbm",
    "jacobi",
    "linear",
    "modified_cir",
    "nonlinear",
    "ou",
    "pearson",
    "radial_ou",
    "three_halves",
    "verhulst",
]
