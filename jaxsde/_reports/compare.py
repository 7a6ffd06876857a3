"""Ranking fitted models."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from .._compiler.checks import check_type
from .._diagnostics.fitted import restored_spec
from .._inference.result import Fit
from .._model.status import Status
from .estimate import constants
from .plain import require_single

_DENSITY = "a log density of increments"


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> Any:
    """A DataFrame of `loglik`, `dof`, `aic`, `bic` and `qbic`, from the best BIC to the worst.

    Smaller criteria are better. The fits must be of the same increments, and their objectives on
    one scale: all log densities of those increments, or one likelihood with one λ. An objective
    that is no log density has Takeuchi's degrees of freedom and no QBIC (Eguchi and Masuda, 2018).

    Among log densities, a fit of `log y` may stand beside one of `y`. It then gains the Jacobian
    `−Σ log y`, so that every row is of the levels, and a column `data` says which is which.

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
    for name, fit in named.items():
        check_type(f"fits[{name!r}]", fit, Fit, "a Fit")
        require_single(fit)
    first_name, first = next(iter(named.items()))
    for name, fit in named.items():
        if _logged(fit, first).any():
            first_name, first = name, fit
    logged = {name: _logged(first, fit) for name, fit in named.items()}
    for name, fit in named.items():
        if reason := _obstacle(first, fit, logged[name].any()):
            pair = f"{first_name!r} and {name!r}" if name != first_name else repr(name)
            raise ValueError(f"Cannot compare {pair}: {reason}.")
    rows = {name: _criteria(fit, _jacobian(first, logged[name])) for name, fit in named.items()}
    if any(states.any() for states in logged.values()):
        for name, states in logged.items():
            rows[name]["data"] = "logarithms" if states.any() else "levels"
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model").sort_values("bic")


def _named(fits: Sequence[Fit]) -> dict[str, Fit]:
    check_type("fits", fits, Sequence, "a list or a dict of fits")
    problems = [getattr(fit, "context", None) for fit in fits]
    names = [problem and problem.model.name for problem in problems]
    return {
        name if name and names.count(name) == 1 else f"{name or 'model'} {index + 1}": fit
        for index, (name, fit) in enumerate(zip(names, fits, strict=True))
    }


def _logged(levels: Fit, other: Fit) -> np.ndarray:
    """The states in which the other fit's data are the logarithms; none, unless the rest agree."""
    if levels.context is None or other.context is None or levels.checksum == other.checksum:
        return np.zeros(1, bool)
    one, two = jax.device_get((levels.context.path, other.context.path))
    if one.y.shape != two.y.shape or not np.array_equal(one.mask, two.mask):
        return np.zeros(1, bool)
    y, dy, moves = (x[: len(one.dt)][one.mask].reshape(one.n, -1) for x in (one.y, one.dy, two.dy))

    def are_moves(expected: np.ndarray) -> np.ndarray:
        errors, sizes = (np.nansum(np.abs(x), 0) for x in (moves - expected, moves))
        return (errors <= 1e-4 * sizes) & (np.isnan(expected) == np.isnan(moves)).all(0)

    with np.errstate(all="ignore"):
        same, logs = are_moves(dy), are_moves(np.log1p(dy / y)) & ~(y <= 0).any(0)
    return logs & ~same & (same | logs).all()


def _jacobian(levels: Fit, logged: np.ndarray) -> float:
    """`−Σ log y`, over the readings that have a term."""
    if not logged.any() or (problem := levels.context) is None:
        return 0.0
    counted = np.asarray(problem.rows.valid)
    y = np.asarray(problem.path.y, float)[-len(counted) :][counted]
    return -float(np.nansum(np.log(y.reshape(len(y), -1)[:, logged])))


def _obstacle(first: Fit, other: Fit, is_logged: Any) -> str | None:
    if (status := Status(other.status.item())).failed:
        return f"a fit failed ({status.label})"
    if other.method == "optax" and not other.is_density:
        return "a robust fit by an optax optimiser has no degrees of freedom on its own scale"
    if other.method == "two-step":
        return 'the two-step estimator maximises no single objective; use method="exact"'
    if is_logged and {_scale(first), _scale(other)} != {_DENSITY}:
        return "one is of the logarithms, and only log densities of increments can allow for that"
    is_same = first.n == other.n and np.isclose(first.checksum, other.checksum, rtol=1e-5, atol=0)
    if not (is_same or is_logged):
        lost = first.context is None or other.context is None
        return "they are fits of different data, or of different transformations of them" + (
            ". Logarithms are allowed for only while both fits know their data" if lost else ""
        )
    if (scale := _scale(first)) != _scale(other):
        return f"their objectives, {scale} and {_scale(other)}, are on different scales"
    return None


def _scale(fit: Fit) -> str:
    if fit.is_density and restored_spec(fit).likelihood.traits.tails != "Student":
        return _DENSITY
    settings = ", ".join(f"{k}={x.item():g}" for k, x in constants(fit).items())
    return f"{fit.likelihood}({settings})"


def _criteria(fit: Fit, jacobian: float) -> dict[str, Any]:
    qbic = fit.qbic if fit.is_density and fit.information is not None else np.nan
    criteria = {"aic": fit.aic, "bic": fit.bic, "qbic": qbic}
    return {
        "loglik": float(fit.loglik) + jacobian,
        "dof": float(fit.dof),
        **{name: float(value) - 2 * jacobian for name, value in criteria.items()},
        "status": Status(fit.status.item()).label,
    }
