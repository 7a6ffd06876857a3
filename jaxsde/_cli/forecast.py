"""The `jaxsde forecast` command."""

import argparse
import contextlib
from typing import Any

import jax

from .._compiler.checks import MOST_DRAWS, MOST_SUBSTEPS, check_count, check_product
from .._data.path import Path
from .._diagnostics.forecast import Forecast, forecast
from .._inference.result import Estimate
from .._input.options import to_number
from .._model.status import Status
from . import fit
from .errors import own_covariates


def add_flags(parser: argparse.ArgumentParser) -> None:
    fit.add_flags(parser)
    add = parser.add_argument_group("forecast").add_argument
    add("--horizon", required=True, metavar="TIME", help="how far ahead, in the time unit: 1/12")
    add("--steps", type=int, default=100, metavar="N", help="the times to report; default: 100")
    add("--paths", type=int, default=1000, metavar="N", help="simulated futures; default: 1000")


def estimate(path: Any, flags: argparse.Namespace) -> Estimate:
    """The fit, once the flags of the forecast are known to be sound."""
    _horizon(flags)
    steps = check_count("--steps", flags.steps, most=MOST_SUBSTEPS)
    check_product({"--steps": steps, "--paths": check_count("--paths", flags.paths, 1, MOST_DRAWS)})
    if own_covariates(path, flags):
        raise ValueError("A forecast needs the covariates' future values: use js.forecast.")
    own = argparse.Namespace(**vars(flags))
    own.seed = flags.seed if flags.posterior in ("mpcn", "nuts") else None
    return fit.estimate(path, own)


def futures(path: Path, fitted: Estimate, flags: argparse.Namespace) -> Forecast | None:
    """None if the fit failed."""
    if Status(int(fitted.status)).failed or fitted.context is None:
        return None
    key = jax.random.fold_in(jax.random.key(flags.seed or 0), 1)
    model, sizes = fitted.context.model, {"n_paths": flags.paths, "steps": flags.steps}
    return forecast(model, path, fitted, _horizon(flags), key=key, **sizes)


def _horizon(flags: argparse.Namespace) -> float:
    with contextlib.suppress(ValueError):
        if (horizon := to_number("horizon", flags.horizon)) > 0:
            return horizon
    raise ValueError(
        "--horizon must be a positive number or fraction, in the time unit of --dt or --unit; "
        f"got {flags.horizon!r}."
    )
