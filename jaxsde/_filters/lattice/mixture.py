"""A normal law of the reading's change for each pair of nodes, and for each number of jumps."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Array, Float, PyTree

from ..._model.sde import Scalar
from ..._numerics.special import LOG_2PI
from ..._schemes.predictive import jump_counts, score_of_tails

FEW_COUNTS = 5  # of jumps in a step, from none, that are tried first


class Mixture(NamedTuple):
    """`a` and `m` are the axes of the pairs, and `k` that of the reading's coordinates."""

    log_weights: Float[Array, "counts a m"]  # of each part, times its density at its mean
    mean: Float[Array, "counts k a m"]
    whiten: list[list[Float[Array, "counts a m"]]]  # the rows of a triangular inverse root

    @classmethod
    def of(cls, log_move: Array, mean: Array, cov: Array, jumps: "Jumps | None") -> "Mixture":
        """From the log chance of each pair, and the reading's law given it and no jump."""
        logs, mean, cov = log_move[None], mean[None], cov[None]
        if jumps is not None:
            counts = jumps.counts[:, None, None, None]
            logs = logs + jumps.log_chances[:, None, None]
            mean, cov = mean + counts * jumps.mean, cov + counts[..., None] * jumps.variance
        whiten = _inverse_root(cov)
        sizes = sum(jnp.log(row[-1]) - LOG_2PI / 2 for row in whiten)
        return cls(logs + sizes, mean, whiten)

    def residuals(self, dy: Array) -> list[Float[Array, "counts a m"]]:
        """Each coordinate, standardised given those before it."""
        misses = [change - self.mean[:, k] for k, change in enumerate(dy.ravel())]
        products = [[w * x for w, x in zip(row, misses, strict=False)] for row in self.whiten]
        return [sum(row[1:], row[0]) for row in products]

    def log_terms(self, dy: Array) -> Float[Array, "counts a m"]:
        return self.log_weights - sum(z * z for z in self.residuals(dy)) / 2

    def normal_scores(self, starts: Float[Array, "a m"], dy: Array) -> Float[Array, " k"]:
        """Of each coordinate given those before it, if the pairs start with these weights."""
        sizes = [jnp.log(row[-1]) for row in self.whiten]
        logs, scores = self.log_weights - sum(sizes), []
        for z, size in zip(self.residuals(dy), sizes, strict=True):
            chances = starts[None] * jnp.exp(logs - jax.lax.stop_gradient(logs.max()))
            tail = chances * ndtr(-jnp.abs(z))
            below, above = (jnp.where(side, tail, chances - tail).sum() for side in (z < 0, z >= 0))
            scores.append(score_of_tails(below, above))
            logs = logs + size - z * z / 2
        return jnp.stack(scores)


class Jumps(NamedTuple):
    """The numbers of jumps that a step may hold, and the law of one."""

    counts: Float[Array, " counts"]
    log_chances: Float[Array, " counts"]
    mean: Scalar
    variance: Scalar
    expected: Scalar  # the mean count

    @classmethod
    def of(cls, params: PyTree, h: Scalar, few: bool) -> "Jumps":
        counts, log_chances, expected = jump_counts(params["jump_rate"], h)
        part = slice(FEW_COUNTS if few else None)
        mean, sd = jnp.asarray(params["jump_mean"]), jnp.asarray(params["jump_sd"])
        return cls(counts[part], log_chances[part], mean, sd**2, expected)

    @property
    def moments(self) -> tuple[Scalar, Scalar]:
        """The mean and variance of their sum."""
        return self.expected * self.mean, self.expected * (self.mean**2 + self.variance)

    def likely(self, parts: Mixture, terms: Array, dy: Array) -> Float[Array, " 2"]:
        """The chance of a jump, and the mean of the jumps' sum if any, from the parts' shares."""
        counts = self.counts[:, None, None]
        some = jnp.where(counts > 0, terms, 0)
        pull = parts.residuals(dy)[0] * parts.whiten[0][0]
        sums = (some * counts * (self.mean + self.variance * pull)).sum()
        return jnp.stack([some.sum() / terms.sum(), sums / some.sum()])


def _inverse_root(cov: Float[Array, "counts k k a m"]) -> list[list[Array]]:
    """Cholesky's factor, inverted, entry by entry."""
    size = cov.shape[1]
    rows: list[list[Array]] = []
    for k in range(size):
        loads = [sum(w * cov[:, j, k] for j, w in enumerate(row)) for row in rows]
        scale = jax.lax.rsqrt(cov[:, k, k] - sum(x * x for x in loads))
        earlier = [-scale * sum(loads[i] * rows[i][j] for i in range(j, k)) for j in range(k)]
        rows.append([*earlier, scale])
    return rows
