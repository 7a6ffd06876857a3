"""The value of a quasi-likelihood on a path."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._compiler.checks import is_concrete
from .._compiler.hosted import hosted, offloaded
from .._compiler.settings import own_settings
from .._data.increments import Increments
from .._data.path import Path, as_path
from .._data.pieces import over_rows
from .._filters.stepper import Stepper
from .._likelihoods.base import Likelihood
from .._likelihoods.gaussian import GAUSSIAN
from .._likelihoods.pairing import as_meant, check_pairing
from .._likelihoods.population.prepare import population
from .._likelihoods.power import chooses_lam
from .._model.layout import as_params
from .._model.sde import SDE, Scalar, check_model


@own_settings
def loglik(
    model: SDE, params: PyTree, path: Path | Sequence[Path], likelihood: Likelihood = GAUSSIAN
) -> Scalar:
    """The quasi-log-likelihood: the sum of the contributions of the valid increments.

    A pure function, differentiable in the parameters, the data and λ. The model's scheme
    gives each step its law, and the first observation is conditioned on.

    Example:
        >>> model, path = js.models.brownian(), js.Path([0, 1, 3], [0.0, 1.0, 3.0])
        >>> score = jax.grad(lambda p: js.loglik(model, p, path))({"mu": 0.0, "sigma": 1.0})
        >>> round(float(score["mu"]), 6)
        3.0
    """
    path = as_path(path)
    stepper, params, likelihood = prepared(model, params, path, likelihood)
    value = _loglik(stepper, params, path, likelihood)
    if model.scheme == "moments" and is_concrete(value) and np.isnan(value):
        stepper.check_reach(params, path)
    return value


def prepared(
    model: SDE, params: PyTree, path: Path, likelihood: Likelihood
) -> tuple[Stepper, PyTree, Likelihood]:
    """A user's arguments, checked against each other."""
    check_model(model, likelihood)
    check_pairing(model, likelihood := as_meant(model, likelihood), path)
    if chooses_lam(likelihood):
        raise ValueError('Only `fit` can choose lam="auto". Here, give a number.')
    model, likelihood = population(model, path, likelihood, params or () if model.random else ())
    model.check_data(path, params)
    params = as_params(model, params)
    return Stepper.on(model, path, params, likelihood.gates), params, likelihood


def counted_terms(
    rows: Increments, stepper: Stepper, params: PyTree, likelihood: Likelihood
) -> Array:
    """With zeros for the terms that do not belong to the sum."""
    terms = likelihood.terms_of(stepper, params, rows)
    return jnp.where(likelihood.counted_terms(rows), terms, 0)


@hosted
def _loglik(stepper: Stepper, params: PyTree, path: Path, likelihood: Likelihood) -> Scalar:
    total = _by_pieces if likelihood.is_local else _at_once
    return total(stepper.rows(path), stepper, params, likelihood)


def _total(rows: Increments, stepper: Stepper, params: PyTree, likelihood: Likelihood) -> Scalar:
    return counted_terms(rows, stepper, params, likelihood).sum()


_by_pieces, _at_once = over_rows(_total), offloaded(_total)
