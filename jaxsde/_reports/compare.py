"""Ranking fitted models."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._compiler.checks import check_type
from .._diagnostics.fitted import restored_spec
from .._inference.result import Fit
from .._model.status import Status
from .estimate import constants
from .plain import require_single


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> Any:
    """A DataFrame of `loglik`, `dof`, `aic`, `bic` and `qbic`, from the best BIC to the worst.

    Smaller criteria are better. The fits must be of the same increments, and their objectives on
    one scale: all log densities of those increments, or one likelihood with one λ. An objective
    that is no log density has Takeuchi's degrees of freedom and no QBIC (Eguchi and Masuda, 2018).

    Example:
        >>> model, path = js.models.brownian(), js.Path([0, 1, 2, 3], [0.0, 3.0, 4.0, 7.0])
        >>> fits = {"still": js.fit(model, path, fixed={"mu": 0}), "drifting": js.fit(model, path)}
        >>> list(js.compare(fits).index)
        ['drifting', 'still']
    """
    import pandas as pd

    named = dict(fits) if isinstance(fits, Mapping) else _named(fits)
    if not named:
        raise ValueError("`fits` is empty.")
    first_name, first = next(iter(named.items()))
    for name, fit in named.items():
        check_type(f"fits[{name!r}]", fit, Fit, "a Fit")
        require_single(fit)
        if reason := _obstacle(first, fit):
            pair = f"{first_name!r} and {name!r}" if name != first_name else repr(name)
            raise ValueError(f"Cannot compare {pair}: {reason}.")
    rows = {name: _criteria(fit) for name, fit in named.items()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model").sort_values("bic")


def _named(fits: Sequence[Fit]) -> dict[str, Fit]:
    check_type("fits", fits, Sequence, "a list or a dict of fits")
    problems = [getattr(fit, "context", None) for fit in fits]
    names = [problem and problem.model.name for problem in problems]
    return {
        name if name and names.count(name) == 1 else f"{name or 'model'} {index + 1}": fit
        for index, (name, fit) in enumerate(zip(names, fits, strict=True))
    }


def _obstacle(first: Fit, other: Fit) -> str | None:
    if (status := Status(other.status.item())).failed:
        return f"a fit failed ({status.label})"
    if other.method == "optax" and not other.is_density:
        return "a robust fit by an optax optimiser has no degrees of freedom on its own scale"
    if other.method == "two-step":
        return 'the two-step estimator maximises no single objective; use method="exact"'
    if first.n != other.n or not np.isclose(first.checksum, other.checksum, rtol=1e-5, atol=0):
        return "they are fits of different data, or of different transformations of them"
    if (scale := _scale(first)) != _scale(other):
        return f"their objectives, {scale} and {_scale(other)}, are on different scales"
    return None


def _scale(fit: Fit) -> str:
    if fit.is_density and restored_spec(fit).likelihood.traits.tails != "Student":
        return "a log density of increments"
    settings = ", ".join(f"{k}={x.item():g}" for k, x in constants(fit).items())
    return f"{fit.likelihood}({settings})"


def _criteria(fit: Fit) -> dict[str, Any]:
    figures = {name: float(getattr(fit, name)) for name in ("loglik", "dof", "aic", "bic")}
    qbic = float(fit.qbic) if fit.is_density and fit.information is not None else np.nan
    return figures | {"qbic": qbic, "status": Status(fit.status.item()).label}
