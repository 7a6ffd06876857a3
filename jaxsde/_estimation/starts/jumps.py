"""A start for the law of a model's jumps."""

import jax
from jaxtyping import Array, PyTree

from ..._compiler.hosted import hosted, stop_gradient, xp
from ..._data.increments import Increments, masked_mean
from ..._data.path import Path
from ..._data.pieces import row_by_row
from ..._model.sde import SDE

_FLAGGED = 3.0  # standard deviations


@hosted
def jump_guess(model: SDE, params: PyTree, path: Path) -> dict[str, Array]:
    """From the moves that stand out at `params`, and one more, in case none does."""
    rows = Increments.of(stop_gradient(path))
    moves, variances = _moves(rows, model, params)
    flagged = rows.valid & (moves**2 > _FLAGGED**2 * variances)
    count = flagged.sum(dtype=moves.dtype) + 1
    mean = xp.where(flagged, moves, 0).sum() / count
    one_more = _FLAGGED**2 * masked_mean(variances, rows.valid)
    variance = (xp.where(flagged, (moves - mean) ** 2, 0).sum() + one_more) / count
    rate = count / xp.where(rows.valid, rows.h, 0).sum()
    return {"jump_rate": rate, "jump_mean": mean, "jump_sd": xp.sqrt(variance)}


@row_by_row
def _moves(rows: Increments, model: SDE, params: PyTree) -> tuple[Array, Array]:
    """Each increment less its drift, and the variance that the diffusion gives it."""

    def of_row(row: Increments) -> tuple[Array, Array]:
        drift, root = model.coefficients(row.t, row.y, params, row.covariates)
        return row.dy - drift * row.h, (root**2).sum() * row.h

    return jax.vmap(of_row)(rows)
