"""The flags `--hidden` and `--counts`."""

import argparse
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._data.path import MISSING, Path
from .._model.observation import Observation
from .._model.sde import SDE
from .._model.structure import STATE, Structure

COUNT_LAWS = ("poisson", "negative-binomial")


def with_unseen(model: SDE, path: Path, flags: argparse.Namespace) -> SDE:
    """The model with the observation that the flags ask for, if any."""
    given = {"--hidden": flags.hidden is not None, "--counts": flags.counts}
    given["--error"] = flags.error or flags.error_column
    if len(chosen := [flag for flag, value in given.items() if value]) > 1:
        raise ValueError(
            f"{chosen[0]} does not go with {chosen[1]}: each says what the values are."
        )
    if flags.hidden is not None:
        return model.with_hidden(flags.hidden)
    if not flags.counts:
        return model
    if path.y.ndim > 1:
        raise ValueError("--counts describes one series; name one --column.")
    names = [name for name in path.covariates if name not in (*model.covariates, MISSING)]
    bounds = {f"beta_{name}": (-np.inf, np.inf) for name in names}
    if is_spread := flags.counts == "negative-binomial":
        bounds["dispersion"] = (0, np.inf)

    def law(t: Any, y: Any, p: Any, x: Any) -> Any:
        import numpyro.distributions as dist

        mean = jnp.exp(y + sum(p[f"beta_{name}"] * x[name] for name in names))
        return (
            dist.NegativeBinomial2(mean, 1 / p["dispersion"]) if is_spread else dist.Poisson(mean)
        )

    # A state that no drift pulls back has no stationary law.
    initial = "stationary" if _drift_has_state(model) else "first"
    return model.with_observation(Observation(law=law), bounds=bounds, initial=initial)


def _drift_has_state(model: SDE) -> bool:
    params, x = (dict.fromkeys(names, np.ones(())) for names in (model.names, model.covariates))
    return STATE in Structure.of(model, params, np.zeros(()), x).drift
