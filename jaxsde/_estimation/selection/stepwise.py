"""Choosing entries from an estimate and its covariance alone, with no pass over the data."""

from typing import NamedTuple

from jaxtyping import Array, ArrayLike, Bool, Float

from ..._compiler.hosted import xp
from ..._compiler.loops import choose, while_loop
from ..._objective.interface import Matrix, Vector

Mask = Bool[Array, " p"]

_LEAST_GAIN = 1e-3  # in χ², so that rounding cannot undo a move


class _Swept(NamedTuple):
    """The estimate and its covariance, given that the entries which are not kept are zero.

    For every entry, `estimate² / |cov|` is what Wald's statistic of the dropped ones would gain or
    lose if it changed sides. This is the sweep operator of Goodnight (1979).
    """

    estimate: Vector
    cov: Matrix
    kept: Mask

    def toggled(self, index: ArrayLike) -> "_Swept":
        column, pivot = self.cov[index], self.cov[index, index]
        own = xp.arange(len(column)) == index
        # One update of rank one also gives the entry's own row and column.
        column = xp.where(own, pivot - xp.sign(pivot), column)
        cov = self.cov - xp.outer(column, column / pivot) - xp.diag(2 * xp.sign(pivot) * own)
        estimate = self.estimate - column * self.estimate[index] / pivot
        return _Swept(estimate, cov, self.kept ^ own)


def stepwise(
    theta: Vector, cov: Matrix, candidates: Mask, threshold: Float[Array, ""]
) -> tuple[Mask, Vector]:
    """The entries to keep, and the estimate given that the others are zero.

    It lowers Wald's statistic of the dropped entries, plus `threshold` for each one kept. It first
    drops the weakest in turn. A true term may have gone while its near copies stood in for it, so
    one or two entries then change sides for as long as that gains.
    """
    size, unit = len(theta), xp.sqrt(cov.diagonal())
    known = unit > 0
    unit, candidates = xp.where(known, unit, 1), candidates & known
    correlation = xp.where(xp.outer(known, known), cov / xp.outer(unit, unit), xp.eye(size))

    def costs(at: _Swept) -> Vector:
        change = at.estimate**2 / at.cov.diagonal() - xp.where(at.kept, threshold, -threshold)
        return xp.where(candidates & xp.isfinite(change), change, xp.inf)

    def drops(at: _Swept) -> Vector:
        return xp.where(at.kept, costs(at), xp.inf)

    def moves(at: _Swept) -> Float[Array, "p p"]:
        """The cost if two entries change sides; on the diagonal, if one does."""
        a, v, price = at.estimate, at.cov.diagonal(), xp.where(at.kept, threshold, -threshold)
        halves = xp.outer(a**2, v) - xp.outer(a, a) * at.cov
        pairs = (halves + halves.T) / (xp.outer(v, v) - at.cov**2) - price[:, None] - price[None]
        pairs = xp.where(xp.outer(candidates, candidates) & xp.isfinite(pairs), pairs, xp.inf)
        return xp.where(xp.eye(size, dtype=bool), costs(at)[None], pairs)

    def improve(state: tuple[_Swept, Array, Array]) -> tuple[_Swept, Array, Array]:
        at, table, count = state
        one, other = xp.divmod(xp.argmin(table), size)
        at = at.toggled(one)
        at = choose(one == other, at, at.toggled(other))
        return at, moves(at), count + 1

    at = while_loop(
        lambda at: drops(at).min() < 0,
        lambda at: at.toggled(xp.argmin(drops(at))),
        _Swept(theta / unit, correlation, xp.ones(size, bool)),
    )
    at, *_ = while_loop(
        lambda state: (state[1].min() < -_LEAST_GAIN) & (state[2] < size),
        improve,
        (at, moves(at), xp.int32(0)),
    )
    return at.kept, xp.where(at.kept, at.estimate * unit, 0)
