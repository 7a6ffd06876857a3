"""Forecasts by simulation from a fit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, PyTree

from .._compiler.checks import (
    MOST_DRAWS,
    MOST_SUBSTEPS,
    check_between,
    check_count,
    check_key,
    check_product,
    is_concrete,
)
from .._compiler.devices import is_top_level
from .._compiler.settings import own_settings
from .._compiler.trees import with_fields
from .._data.dates import later_dates
from .._data.host import Attachment, Presentable, announce
from .._data.path import Path, refuse_batch
from .._inference.result import Estimate
from .._model.known_errors import with_usual_errors
from .._model.sde import SDE
from .._model.structure import state_shape
from .._numerics.conditioning import root_of
from .._numerics.matrices import product
from .._objective.spec import Spec
from .._simulation.jumps import Jumps
from .._simulation.long_steps import rates_along
from .._simulation.noises import CauchyNoise, Noise
from .._simulation.simulate import reflected, simulate
from .._simulation.student_noise import StudentNoise
from .fitted import checked_path, spec_of
from .lattice_law import lattice_law
from .lost_futures import examine
from .own_states import as_one_series
from .smooth import smooth, with_states

_MOST_STEPS = 100_000  # of one future, when `forecast` chooses them
_MOST_VALUES_AT_ONCE, _MOST_WORK = 10**7, 10**10


class Forecast(Presentable):
    """Simulated futures of a path. `.plot()` draws their fan.

    Attributes:
        t: The times, from that of the last observation.
        y: One future in each row.

    Example:
        >>> model, path = js.models.brownian(), js.Path([0, 1, 2], [0.0, 3.0, 4.0])
        >>> future = js.forecast(model, path, js.fit(model, path), 5.0, key=jax.random.key(0))
        >>> future.y.shape
        (1000, 101)
    """

    t: Float[Array, " steps+1"]
    y: Float[Array, "paths steps+1 *d"]
    _path: Attachment[Path]

    @property
    def path(self) -> Path | None:
        """The data of an eager call; None after `jit` or `vmap`."""
        return self._path.value

    @property
    def dates(self) -> np.ndarray | None:
        """The date of each time, if the data have dates. Trading days go on as trading days."""
        return None if self.path is None else later_dates(self.path, np.asarray(self.t))

    @property
    def lost(self) -> Array:
        """The number of futures that stop being finite."""
        states = tuple(range(self.t.ndim, self.y.ndim))
        return (~jnp.isfinite(self.y)).any(states).sum(-1)

    def in_own_units(self) -> "Forecast":
        """The futures of `exp(Y)`, for the states that `read` took the logarithm of.

        Example:
            >>> import pandas as pd
            >>> path = js.read(pd.Series([100.0, 90.0, 100.0], name="price"), dt=1, log=True)
            >>> model, key = js.models.brownian(), jax.random.key(0)
            >>> future = js.forecast(model, path, js.fit(model, path), 1.0, key=key)
            >>> round(float(future.in_own_units().quantile(0.5)[-1]), -1)
            100.0
        """
        if (path := self.path) is None or not (logged := (origin := path.origin).logged):
            raise ValueError("This is no forecast of a series that was read with log=True.")

        def undone(y: Array) -> Array:
            is_logged = np.isin(np.arange(len(origin.columns)), list(logged))
            with np.errstate(over="ignore"):
                return jax.device_put(np.where(is_logged, np.exp(np.asarray(y)), y))

        columns = tuple(logged.get(state, name) for state, name in enumerate(origin.columns))
        own = replace(origin, name=", ".join(columns), columns=columns, notes=())
        past = with_fields(with_states(path, undone(path.y)), _origin=Attachment(own))
        return with_fields(self, y=undone(self.y), _path=Attachment(past))

    def quantile(self, probability: ArrayLike | Sequence[float]) -> Float[Array, "..."]:
        """The quantiles of the futures at each time, among those that are still finite."""
        check_between("probability", probability, 0, 1, closed=True)
        y = jnp.where(jnp.isfinite(self.y), self.y, jnp.nan)
        return jnp.nanquantile(y, jnp.asarray(probability, float), axis=self.t.ndim - 1)


@own_settings
def forecast(
    model: SDE,
    path: Path | Sequence[Path],
    fit: Estimate,
    horizon: ArrayLike,
    *,
    key: PRNGKeyArray,
    n_paths: int = 1000,
    steps: int = 100,
    substeps: int = 10,
    covariates: Mapping[str, Any] | None = None,
    noise: Noise | None = None,
    jumps: Jumps | None = None,
    hidden: bool = False,
) -> Forecast:
    """Simulate the fitted model onward from the last observation, for a time `horizon`.

    A `Posterior` with draws gives each future its own parameters; a `Fit` gives all the estimate,
    and so leaves out its error. A robust fit describes the continuous part alone: pass `jumps` to
    add them, or fit their law by `model.with_jumps()`.
    A Cauchy or Student fit is driven by its own noise. The other options are those of
    `simulate`, at `steps + 1` even times. Outside `jit` and `vmap`, more than `substeps` are taken
    if the drift needs them, and futures that stop being finite get a warning. A hidden
    state starts from its law given the readings, and the futures are readings unless `hidden`.

    Example:
        >>> model, path = js.models.brownian(), js.Path([0, 1, 2], [0.0, 3.0, 4.0])
        >>> future = js.forecast(model, path, js.fit(model, path), 3.0, key=jax.random.key(0))
        >>> round(float(future.quantile(0.5)[-1]))
        10
    """
    refuse_batch(path)
    path = checked_path(model, path, fit)
    model = (spec := spec_of(fit, model)).model
    check_key(key)
    check_between("horizon", horizon, 0)
    n_paths = check_count("n_paths", n_paths, most=MOST_DRAWS)
    steps = check_count("steps", steps, most=MOST_SUBSTEPS)
    substeps = check_count("substeps", substeps, most=MOST_SUBSTEPS)
    if model.random is not None:
        model, fit = as_one_series(spec, path, fit, key, min(n_paths, _MOST_STEPS))
    size = math.prod(state_shape(model, path))
    check_product({"`n_paths`": n_paths, "`steps`": steps, "states": size})
    check_product({"`n_paths`": n_paths, "`steps`": steps, "`substeps`": substeps}, _MOST_WORK)
    # Known data are indexed in NumPy, where a new length compiles nothing.
    known: Any = jax.device_get if is_top_level() else lambda x: x
    last = len(path.dt) - known(path.mask)[::-1].argmax()
    # Known times are added in float64, where a large one does not swallow the steps.
    xp: Any = np if is_concrete(path.t, last, horizon) else jnp
    now = xp.asarray(known(path.t)[last], float)
    t = now + np.linspace(0, 1, steps + 1) * xp.asarray(horizon, float)
    covariates = with_usual_errors(model.hidden, path, covariates, steps + 1)
    noise = fitted_noise(spec, fit) if noise is None else noise
    exact = model.transition is not None and noise is None and jumps is None and not model.has_jumps

    def params_at(theta: Array) -> PyTree:
        params = fit.layout.unpack(theta)
        return {name: params[name] for name in model.names} if model.names else params

    states, spread, nodes = path, None, None
    if model.hidden is not None:
        law, nodes = smooth(model, path, fit), lattice_law(model, path, fit, last)
        states, spread = with_states(path, law.mean), root_of(jnp.asarray(known(law.cov)[last]))
        if model.hidden.observation.value is not None:  # the states are not the file's columns
            states = with_fields(states, _origin=Attachment(replace(path.origin, columns=())))
    y0 = jnp.asarray(known(states.y)[last])

    def start(key: PRNGKeyArray) -> Array:
        if spread is None:
            return y0
        if nodes is not None:
            return jax.random.choice(jax.random.fold_in(key, 1), nodes[0], p=nodes[1])
        shock = product(spread, jax.random.normal(jax.random.fold_in(key, 1), (size,)))
        return y0 + reflected(y0, shock.reshape(y0.shape), model.domain)

    def futures(substeps: int, hidden: bool = hidden) -> Array:
        def future(key: PRNGKeyArray) -> Array:
            pick_key, path_key = jax.random.split(key)
            return simulate(
                model,
                params_at(_drawn_theta(fit, pick_key)),
                t,
                start(pick_key),
                key=path_key,
                substeps=substeps,
                covariates=covariates,
                noise=noise,
                jumps=jumps,
                method="exact" if exact else "euler",
                hidden=hidden,
            ).y

        keys = jax.random.split(key, n_paths)
        together = max(1, _MOST_VALUES_AT_ONCE // ((steps + 1) * size * substeps))
        if together >= n_paths:
            return jax.vmap(future)(keys)
        return jax.lax.map(future, keys, batch_size=together)

    y, past = futures(1 if exact else substeps), Attachment(states if hidden else path)
    if not is_concrete(y, path):
        return Forecast(t, y, past)
    grid, params = Path(t, np.zeros(steps + 1), covariates), params_at(fit.theta)
    if not exact and model.drift is not None:
        rates = rates_along(model, params, _likely_states(states, grid), 1)
        if (needed := min(rates.substeps_needed(), _MOST_STEPS // steps)) > substeps:
            substeps = needed
            y = futures(substeps)
        announce(rates.long_step(substeps))
    if not np.isfinite(y).all():
        lost = y if model.hidden is None else futures(substeps, hidden=True)
        announce(examine(model, params, states, grid, np.asarray(lost)))
    return Forecast(t, y, past)


def _drawn_theta(fit: Estimate, key: PRNGKeyArray) -> Array:
    if (samples := getattr(fit, "samples", None)) is None:
        return fit.theta
    theta, free = jax.random.choice(key, samples.reshape(-1, len(fit.theta))), fit.layout.free
    return theta.at[free].set(jnp.clip(theta[free], *fit.layout.box))


def _likely_states(past: Path, grid: Path) -> Path:
    """The future times with states of the past, since a first try at futures may have exploded."""
    used = np.flatnonzero(past.mask)[::-1]
    rows = used[np.linspace(0, len(used) - 1, len(grid.t)).astype(int)]
    return with_fields(grid, y=np.asarray(past.y)[rows + 1], dy=np.asarray(past.dy)[rows[1:]])


def fitted_noise(spec: Spec, fit: Estimate) -> Noise | None:
    """What drives the fitted model, unless that is Brownian motion."""
    if not spec.is_heavy_tailed:
        return None
    if "nu" not in fit.names:
        return CauchyNoise()
    return StudentNoise(fit.layout.split(fit.theta)["nu"], period=fit.settings.get("period", 1.0))
