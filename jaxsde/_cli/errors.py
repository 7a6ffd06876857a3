"""The flags that say how the values are seen: with an error to estimate, or with known ones."""

import argparse

import numpy as np

from .._data.path import ERRORS, MISSING, Path
from .._model.sde import SDE


def with_errors(model: SDE, path: Path, flags: argparse.Namespace) -> SDE:
    """The model as --error, --error-column and --initial have it."""
    asked = None if flags.random else flags.initial  # a population starts its own filter
    if asked == "independent":
        raise ValueError("--initial independent needs --random.")
    bounds, initial = (np.zeros(path.y.shape[1:]), np.inf), asked or "first"
    if flags.error_column:
        return model.with_known_errors(extra=flags.error, bounds=bounds, initial=initial)
    if flags.error:
        return model.with_error(bounds=bounds, initial=initial)
    if asked:
        raise ValueError("--initial needs --error, --error-column or --random.")
    return model


def own_covariates(path: Path, flags: argparse.Namespace) -> list[str]:
    """Those that --covariate gave, without the ones that describe the readings."""
    others = (MISSING, ERRORS) if flags.error_column else (MISSING,)
    return [name for name in path.covariates if name not in others]
