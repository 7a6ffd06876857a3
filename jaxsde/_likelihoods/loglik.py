"""The value of a quasi-likelihood on a path."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import PyTree

from .._model.increments import Increments
from .._model.layout import as_params
from .._model.path import Path, as_path
from .._model.sde import SDE, Scalar, check_model
from .base import Likelihood, check_likelihood
from .gaussian import GAUSSIAN
from .power import chooses_lam


def loglik(
    model: SDE, params: PyTree, path: Path | Sequence[Path], likelihood: Likelihood = GAUSSIAN
) -> Scalar:
    """The quasi-log-likelihood: the sum of the contributions of the valid increments.

    A pure jitted function, differentiable in the parameters, the data and λ. Coefficients are
    taken at the left end of each step, and the first observation is conditioned on.

    Example:
        >>> model, path = js.models.brownian(), js.Path([0, 1, 3], [0.0, 1.0, 3.0])
        >>> score = jax.grad(lambda p: js.loglik(model, p, path))({"mu": 0.0, "sigma": 1.0})
        >>> round(float(score["mu"]), 6)
        3.0
    """
    check_model(model)
    path = as_path(path)
    check_likelihood(likelihood, model, path)
    if chooses_lam(likelihood):
        raise ValueError('Only `fit` can choose lam="auto". Here, give a number.')
    model._check_domain(path)
    return _loglik(model, as_params(model, params), path, likelihood)


@eqx.filter_jit
def _loglik(model: SDE, params: PyTree, path: Path, likelihood: Likelihood) -> Scalar:
    rows = Increments.of(path)
    return jnp.where(likelihood._counted(rows), likelihood._terms(model, params, rows), 0).sum()
