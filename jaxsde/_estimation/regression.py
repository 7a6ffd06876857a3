"""The regression `Y = μ·X + σ J` as a model whose drift is `μ·ΔX/h`."""

import math
from typing import Any

import numpy as np

from .._compiler.checks import is_concrete, listing
from .._compiler.hosted import hosted
from .._compiler.trees import with_fields
from .._data.increments import Increments, masked_mean
from .._data.path import Path
from .._model.built_once import built_once
from .._model.sde import SDE
from .._numerics.arrays import namespace


def as_regression(path: Path) -> tuple[SDE, Path]:
    """The model, and the path with each covariate replaced by its slope over the next step."""
    for name, series in path.covariates.items():
        if name in ("sigma", "nu") or series.ndim != 1:
            raise ValueError(
                f"The regressor {name!r} must be one column, with a name other than "
                "'sigma' and 'nu'."
            )
    if path.dx and is_concrete(path.dx, path.valid):
        _check_rank(path)
    return _model(tuple(path.covariates)), with_fields(path, covariates=_slopes(path))


@hosted
def _slopes(path: Path) -> dict[str, Any]:
    return {name: namespace(path).append(dx / path.dt, 0) for name, dx in path.dx.items()}


@built_once
def _model(names: tuple[str, ...]) -> SDE:
    def drift(t: Any, y: Any, params: Any, slopes: Any) -> Any:
        return sum(params[name] * slopes[name] for name in names)

    @hosted
    def start(path: Path) -> dict[str, Any]:
        rows, xp = Increments.of(path), namespace(path)
        log_scale = masked_mean(xp.log(xp.abs(rows.dy / rows.h)), rows.moving)
        return dict.fromkeys(names, 0.0) | {"sigma": xp.exp(log_scale)}

    return SDE(
        drift if names else None,
        lambda t, y, params, *_: params["sigma"],
        dict.fromkeys(names, (-math.inf, math.inf)) | {"sigma": (0, math.inf)},
        names,
        start=start,
        name="Student-Lévy regression",
    )


def _check_rank(path: Path) -> None:
    changes = np.stack([np.asarray(dx, float) for dx in path.dx.values()], axis=1)
    changes = changes[... if path.valid is None else np.asarray(path.valid)]
    norms = np.linalg.norm(changes, axis=0)
    values, vectors = np.linalg.eigh(
        changes.T @ changes / np.outer(*[np.where(norms, norms, 1)] * 2)
    )
    if values[0] < 1e-10:
        involved = [name for name, v in zip(path.dx, vectors[:, 0], strict=True) if abs(v) > 1e-3]
        problem = "never changes" if len(involved) == 1 else "are collinear"
        raise ValueError(
            f"Of the regressors, {listing(involved)} {problem}, so the coefficients are not "
            "identified. Drop one."
        )
