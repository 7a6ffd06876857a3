"""The hidden states of a fitted model."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from .._compiler.checks import (
    MOST_COUNT,
    MOST_DRAWS,
    check_count,
    check_key,
    check_product,
    check_type,
    is_concrete,
)
from .._compiler.compiled import compiled
from .._compiler.devices import is_top_level
from .._compiler.hosted import hosted
from .._compiler.settings import own_settings
from .._compiler.trees import with_fields
from .._data.host import Attachment, Presentable
from .._data.increments import Increments
from .._data.path import Path, as_path
from .._data.pieces import lengthened, row_by_row
from .._filters.stepper import Stepper
from .._inference.result import Estimate
from .._likelihoods.base import Likelihood
from .._likelihoods.gaussian import GAUSSIAN
from .._likelihoods.pairing import check_scheme
from .._likelihoods.population.prepare import population
from .._model.domain import limits
from .._model.layout import as_params
from .._model.sde import SDE, check_model
from .._model.structure import state_shape
from .._numerics.conditioning import root_or_zero
from .fitted import checked_path, spec_of
from .own_states import population_states


class Smoothed(Presentable):
    """The law of the hidden state at each time, given all the readings. `.plot()` draws it.

    Attributes:
        t: The times of the readings.
        mean: The state's mean at each; NaN at a reading that no valid increment touches.
        sd: Its standard deviation.
        cov: Its covariance, as a matrix even for one state.
        draws: Whole paths of the state, one in each row, if `smooth` was given a key.

    Example:
        >>> model, path = js.models.brownian().with_error(), js.Path([0, 1], [0.0, 3.0])
        >>> states = js.smooth(model, path, {"mu": 0, "sigma": 1, "error": 1})
        >>> states.to_frame()["mean"].round(3).tolist()
        [1.0, 2.0]
    """

    t: Float[Array, " n+1"]
    mean: Float[Array, "n+1 *d"]
    sd: Float[Array, "n+1 *d"]
    cov: Float[Array, "n+1 k k"]
    draws: Float[Array, "draws n+1 *d"] | None
    _path: Attachment[Path]
    _model: Attachment[tuple[SDE, PyTree]]

    @property
    def path(self) -> Path | None:
        """The data of an eager call; None after `jit` or `vmap`."""
        return self._path.value

    @property
    def fitted(self) -> Float[Array, "n+1 *m"] | None:
        """The reading that `mean` would give with no error or averaging; likewise."""
        if self._model.value is None or (path := self.path) is None:
            return None
        return _fitted(*self._model.value, path, self.mean)


@hosted
def _fitted(model: SDE, params: PyTree, path: Path, states: Array) -> Array:
    rows = Increments(path.t, states, path.t, states, path.covariates, path.t == path.t)
    return _read(rows, model, params)


@row_by_row
def _read(rows: Increments, model: SDE, params: PyTree) -> Array:
    assert model.hidden is not None
    read = jax.vmap(model.hidden.observation.mean, (0, 0, None, 0))
    return read(rows.t, rows.y, params, rows.covariates)


@own_settings
def smooth(
    model: SDE,
    path: Path | Sequence[Path],
    fit: Estimate | PyTree,
    *,
    key: PRNGKeyArray | None = None,
    draws: int = 100,
    likelihood: Likelihood | None = None,
) -> Smoothed:
    """The hidden state at each time, given every reading before and after it.

    The smoother of Rauch, Tung and Striebel (1965). It is exact for a linear model and reading,
    and otherwise linearises each step about the filtered mean. It takes the parameters as known.
    A lattice filter has a backward pass of its own, and its draws lie on its nodes.
    After a robust fit it passes over spikes, and follows jumps.

    Args:
        model: A model `with_error`, `with_observation` or `with_hidden`.
        fit: A `Fit` or `Posterior` of it, or just the parameters.
        key: A JAX random key, for `draws` whole paths of the state.
        likelihood: A robust one, to treat outliers so when `fit` is just the parameters.

    Example:
        >>> model, path = js.models.brownian().with_error(), js.Path([0, 1], [0.0, 3.0])
        >>> states = js.smooth(model, path, {"mu": 0, "sigma": 1, "error": 1})
        >>> (states.sd**2).round(3).tolist()
        [0.667, 0.667]
    """
    check_model(model)
    if model.hidden is None:
        raise ValueError(
            "The model's state is seen exactly, so there is nothing to smooth. Fit and pass "
            "model.with_error() or model.with_observation(...)."
        )
    if key is not None:
        check_key(key)
    if isinstance(fit, Estimate):
        path, robust = checked_path(model, path, fit), spec_of(fit, model).likelihood.gates
        params = fit.layout.unpack(fit.theta)
    else:
        if model.names:
            check_type("fit", fit, Mapping, "a Fit, a Posterior or a dict of parameters")
        path = as_path(path)
        model = population(model, path, GAUSSIAN, fit)[0]
        params, robust = as_params(model, fit), False
        check_scheme(model, path)
    if likelihood is not None:
        check_type("likelihood", likelihood, Likelihood, "an object such as js.Holder(0.3)")
        robust = likelihood.gates
    draws = check_count("draws", draws, most=MOST_DRAWS)
    if key is not None:
        states = math.prod(state_shape(model, path))
        check_product({"`draws`": draws, "readings": len(path.t), "states": states}, MOST_COUNT)
    if model.random is not None:
        model, marginal = population(model, path, GAUSSIAN, params)
        stepper = Stepper.on(model, path, params, robust)
        found = _of_population(marginal, stepper, params, path, key, draws)
        return with_fields(found, _path=Attachment(path), _model=Attachment((model, params)))
    # Longer draws begin with the same numbers only under JAX's default way of making them.
    pads = is_top_level() and (key is None or jax.config.values["jax_threefry_partitionable"])
    longer = lengthened(path) if pads else path
    found = smoothed(Stepper.on(model, longer, params, robust), params, longer, key, draws)
    found = _first(found, len(path.t)) if pads else found
    if is_concrete(found) and np.isnan(found.mean).all():
        Stepper.on(model, path, params, robust).check_reach(params, path)
    return with_fields(found, _path=Attachment(path), _model=Attachment((model, params)))


@hosted
def _first(found: Smoothed, count: int) -> Smoothed:
    cut = jax.tree.map(lambda x: x[:count], with_fields(found, draws=None))
    return with_fields(cut, draws=None if found.draws is None else found.draws[:, :count])


def state_path(model: SDE, path: Path, fit: Estimate) -> Path:
    """The path itself; or, if the state is hidden, its smoothed mean at the same times."""
    if model.hidden is None:
        return path
    return with_states(path, smooth(model, path, fit).mean)


def with_states(path: Path, y: Array) -> Path:
    dy = jax.device_put(np.diff(y, axis=0)) if is_top_level() else jnp.diff(y, axis=0)
    return with_fields(path, y=y, dy=dy)


@compiled
def smoothed(
    stepper: Stepper, params: PyTree, path: Path, key: PRNGKeyArray | None, draws: int
) -> Smoothed:
    records, paths = (own := stepper.at(params, stepper.rows(path))).run(), None
    if key is not None:
        paths = jax.vmap(lambda key: own.draw(records, key))(jax.random.split(key, draws))
    return _as_smoothed(stepper.model, path, *own.smooth(records), paths)


@compiled
def _of_population(
    marginal: Any, stepper: Stepper, params: PyTree, path: Path, *rest: Any
) -> Smoothed:
    return _as_smoothed(
        stepper.model, path, *population_states(marginal, stepper, params, path, *rest)
    )


def _as_smoothed(model: SDE, path: Path, mean: Array, cov: Array, paths: Array | None) -> Smoothed:
    low, high = limits(model.domain, shape := state_shape(model, path))
    unknown = jnp.where(jnp.pad(path.mask, (1, 0)) | jnp.pad(path.mask, (0, 1)), 0, jnp.nan)

    def shaped(states: Array) -> Array:
        return jnp.clip((states + unknown[:, None]).reshape(-1, *shape), low[None], high[None])

    cov, paths = cov + unknown[:, None, None], None if paths is None else jax.vmap(shaped)(paths)
    sd = root_or_zero(cov.diagonal(0, 1, 2)).reshape(-1, *shape)
    return Smoothed(path.t, shaped(mean), sd, cov, paths, Attachment(), Attachment())
