"""Whether a model with a hidden state suits the readings, and its own start."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from ..._data.path import MISSING, Path
from ..._model.sde import SDE
from ..._model.structure import STATE, state_shape
from ..._schemes.dynamics import Dynamics
from .first_state import stationary_law

_OTHER_START = 'Use initial="first", or a function from the parameters to a mean and covariance.'


def check_hidden(model: SDE, params: PyTree, path: Path) -> None:
    """From shapes and the form of the coefficients alone."""
    assert model.hidden is not None
    observation, reading = model.hidden.observation, path.y.shape[1:]
    t, y, x = _example(model, path)
    try:
        jax.eval_shape(lambda: model.coefficients(t, y, params, x))
        found = jax.eval_shape(lambda: observation.mean(t, y, params, x))
    except IndexError as error:
        raise ValueError(
            f"The model cannot index a hidden state of shape {y.shape}. Give their number to "
            "with_observation, as in states=2."
        ) from error
    if found.size != np.prod(reading):
        raise ValueError(
            f"A reading of the model has shape {found.shape}, but `path.y` has shape "
            f"{path.y.shape}. Its hidden state has shape {y.shape}; `states` sets that."
        )
    if observation.average and model.scheme != "moments":
        raise ValueError(f'Averaged readings need the scheme "moments"; got {model.scheme!r}.')
    if model.hidden.initial == "stationary":
        _check_can_settle(Dynamics(model, params, y, x))


def check_settles(model: SDE, params: PyTree, path: Path) -> None:
    """Raise if a stationary start is asked for at known parameters that give none."""
    if model.hidden is None or model.hidden.initial != "stationary":
        return
    t, y, x = _example(model, path)
    x = {name: path.covariates[name][np.argmax(path.mask)] for name in x}
    if not np.isfinite(stationary_law(Dynamics(model, params, y, x), t, x).cov).all():
        raise ValueError(
            "The model has no stationary law at these parameters: the drift does not pull every "
            f"state back, or the variance grows without bound. {_OTHER_START}"
        )


def _check_can_settle(dynamics: Dynamics) -> None:
    if STATE not in dynamics.structure.drift:
        cause = "has no stationary law, since its drift does not depend on the state"
    elif dynamics.structure.has_time:
        cause = "has no stationary law, since its coefficients depend on time"
    elif not dynamics.structure.is_affine:
        cause = "has a nonlinear drift, and so no stationary mean and covariance in closed form"
    else:
        return
    raise ValueError(f"The model {cause}. {_OTHER_START}")


def _example(model: SDE, path: Path) -> tuple:
    x = {k: jnp.zeros(x.shape[1:]) for k, x in path.covariates.items() if k != MISSING}
    return jnp.zeros(()), jnp.zeros(state_shape(model, path)), x
