"""Paths like the observed ones, for NumPyro's `Predictive`."""

import zlib

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, PyTree

from .._compiler.trees import with_fields
from .._data.path import Path
from .._filters.stepper import Stepper
from .._likelihoods.base import Likelihood
from .._model.domain import limits
from .._model.layout import as_params
from .._model.sde import SDE
from .._model.structure import state_shape
from .._simulation.noises import CauchyNoise, Noise
from .._simulation.simulate import simulate_like
from .._simulation.student_noise import StudentNoise


def predictive_key(name: str) -> PRNGKeyArray | None:
    """A key for this site if the model runs under `Predictive`, which seeds it and masks it all.

    `numpyro.prng_key` would advance the seed, and so change the draws of the sites that follow.
    """
    from numpyro import get_mask, handlers, primitives

    stack = primitives._PYRO_STACK
    seeds = [each for each in stack if isinstance(each, handlers.seed)]
    if not seeds or get_mask() is not False:
        return None
    scopes = [each.prefix for each in stack if isinstance(each, handlers.scope)]
    # Folding in a small number would repeat a key of `split`.
    return jax.random.fold_in(seeds[-1].rng_key, zlib.crc32(repr([*scopes, name]).encode()) | 2**31)


def drawn_like(
    model: SDE, params: PyTree, path: Path, likelihood: Likelihood, key: PRNGKeyArray, substeps: int
) -> Array:
    """From the path's first value, and again after each masked step; NaN where it has no value."""
    params, (state_key, path_key) = as_params(model, params), jax.random.split(key)
    path = start = jax.tree.map(jnp.asarray, path)
    if model.hidden is not None:
        stepper, shape = Stepper.on(model, path, params, likelihood.gates), state_shape(model, path)
        own, (low, high) = stepper.at(params, stepper.rows(path)), limits(model.domain, shape)
        y = jnp.clip(own.draw(own.run(), state_key).reshape(-1, *shape), low[None], high[None])
        start = with_fields(path, y=y, dy=jnp.diff(y, axis=0))
    noise = _noise(likelihood, params)
    exact = model.transition is not None and noise is None and not model.has_jumps
    options = (1, None, "exact") if exact else (substeps, noise, "euler")
    y = simulate_like(model, params, start, path_key, *options).y.reshape(len(path.t), -1)
    used = jnp.pad(path.mask, (1, 0)) | jnp.pad(path.mask, (0, 1))
    return jnp.where(used[:, None], y, jnp.nan).reshape(path.y.shape) + 0 * path.y


def _noise(likelihood: Likelihood, params: PyTree) -> Noise | None:
    if (traits := likelihood.traits).tails == "Student":
        return StudentNoise(params[traits.tail_index], period=getattr(likelihood, "period", 1.0))
    return CauchyNoise() if traits.tails == "Cauchy" else None
