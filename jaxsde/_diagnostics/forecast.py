"""Forecasts by simulation from a fit."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from .._estimation.result import Estimate
from .._model.host import Attachment, Presentable
from .._model.path import Path
from .._model.sde import SDE
from .._numerics.checks import check_between, check_count, check_key, is_concrete
from .._simulation.jumps import Jumps
from .._simulation.noises import CauchyNoise, Noise
from .._simulation.simulate import simulate
from .._simulation.student_noise import StudentNoise
from .residuals import HEAVY_TAILED, checked_path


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

    def quantile(self, probability: ArrayLike | Sequence[float]) -> Float[Array, "..."]:
        """The quantiles of the futures at each time."""
        check_between("probability", probability, 0, 1, closed=True)
        return jnp.quantile(self.y, jnp.asarray(probability, float), axis=self.t.ndim - 1)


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
) -> Forecast:
    """Simulate the fitted model onward from the last observation, for a time `horizon`.

    A `Posterior` with draws gives each future its own parameters; a `Fit` gives all the estimate,
    and so leaves out its error. A robust fit describes the continuous part alone: pass `jumps` to
    add them. A Cauchy or Student fit is driven by its own noise. The other options are those of
    `simulate`, at `steps + 1` even times.

    Example:
        >>> model, path = js.models.brownian(), js.Path([0, 1, 2], [0.0, 3.0, 4.0])
        >>> future = js.forecast(model, path, js.fit(model, path), 3.0, key=jax.random.key(0))
        >>> round(float(future.quantile(0.5)[-1]))
        10
    """
    path = checked_path(model, path, fit)
    check_key(key)
    check_between("horizon", horizon, 0)
    n_paths, steps = check_count("n_paths", n_paths), check_count("steps", steps)
    last = len(path.dt) - jnp.argmax(path.mask[::-1])
    # Known times are added in float64, where a large one does not swallow the steps.
    xp: Any = np if is_concrete(path.t, last, horizon) else jnp
    t = xp.asarray(path.t[last], float) + np.linspace(0, 1, steps + 1) * xp.asarray(horizon, float)
    if noise is None and fit.family in HEAVY_TAILED:
        noise = _fitted_noise(fit)
    exact = model.transition is not None and noise is None and jumps is None

    def future(key: PRNGKeyArray) -> Array:
        pick_key, path_key = jax.random.split(key)
        theta = fit.theta
        if (samples := getattr(fit, "samples", None)) is not None:
            theta = jax.random.choice(pick_key, samples.reshape(-1, len(theta)))
            free = fit.layout.free
            theta = theta.at[free].set(jnp.clip(theta[free], *fit.layout.box))
        params = fit.layout.unpack(theta)
        return simulate(
            model,
            {name: params[name] for name in model.names} if model.names else params,
            t,
            path.y[last],
            key=path_key,
            substeps=1 if exact else substeps,
            covariates=covariates,
            noise=noise,
            jumps=jumps,
            method="exact" if exact else "euler",
        ).y

    return Forecast(t, jax.vmap(future)(jax.random.split(key, n_paths)), Attachment(path))


def _fitted_noise(fit: Estimate) -> Noise:
    if "nu" not in fit.names:
        return CauchyNoise()
    return StudentNoise(fit.layout.split(fit.theta)["nu"], period=fit.settings.get("period", 1.0))
