"""The posterior in the coordinates that make it independent, where a new scale costs O(k)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._compiler.settings import own_settings
from ..cleaning import ratio

LOG_RANGE = 46.0  # of λ² searched: twenty decades
SWEEPS, WARM_UP, THINNING = 2000, 200, 10


class Spectrum(NamedTuple):
    """`θ = μ + axes u`, with prior `u ~ N(0, s I)` and likelihood `exp(pull·u − strength·u²/2)`.

    The largest strength is 1, so `s = (λ/unit)²` has no units. At `s = 1` the prior is as wide as
    the standard error in the direction that the data determine best.
    """

    axes: Float[Array, "k k"]
    strength: Float[Array, " k"]
    pull: Float[Array, " k"]
    unit: Float[Array, ""]
    offset: Float[Array, ""]  # the log-likelihood of the prior mean

    def log_evidence(self, log_s: Array) -> Float[Array, ""]:
        s = jnp.exp(log_s)
        fit = self.pull**2 * s / (1 + s * self.strength)
        return self.offset + jnp.sum(fit - jnp.log1p(s * self.strength)) / 2

    def posterior(self, log_s: Array) -> tuple[Array, Array]:
        """The mean and standard deviation of each `u`."""
        variance = 1 / (jnp.exp(-log_s) + self.strength)
        return variance * self.pull, jnp.sqrt(variance)


def diagonalise(m: Array, gram: Array, mean: Array, factor: Array) -> Spectrum:
    """The spectrum for the sums `m` and `G`, and the prior `N(mean, λ² factor factorᵀ)`."""
    strength, rotation = _eigh(factor.T @ gram @ factor)
    top = jnp.where(strength[-1] > 0, strength[-1], 1)
    axes = factor @ rotation / jnp.sqrt(top)
    pull = (m - gram @ mean) @ axes
    # Eigenvectors come with arbitrary signs; fixing them makes draws continuous in the data.
    sign = jnp.where(pull < 0, -1, 1)
    known = strength > jnp.finfo(top.dtype).eps * top
    return Spectrum(
        axes * sign[None, :],
        jnp.where(known, strength / top, 0),
        pull * sign,
        1 / jnp.sqrt(top),
        mean @ (m - gram @ mean / 2),
    )


def best_scale(spectrum: Spectrum) -> Float[Array, ""]:
    """The `log s ≥ 0` of the highest evidence.

    The evidence of a drift too weak to detect peaks at `s = 0`, which would claim that the drift
    is known exactly. Hence the floor.
    """
    frozen = jax.lax.stop_gradient(spectrum)

    def zoom(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        centre, reach = bracket
        points = jnp.maximum(centre + reach * jnp.linspace(-1, 1, 65), 0)
        return points[jnp.argmax(jax.vmap(frozen.log_evidence)(points))], reach / 32

    # Further out, the rounding error of the weakest directions would pass for evidence.
    half = jnp.minimum(LOG_RANGE, -jnp.log(jnp.finfo(spectrum.unit.dtype).eps)) / 2
    start, reach = jax.lax.fori_loop(0, 3, zoom, (half, half))
    # One Newton step polishes the maximum, and carries its derivative in the data.
    slope = jax.grad(spectrum.log_evidence)(start)
    step = ratio(slope, -jax.grad(jax.grad(frozen.log_evidence))(start))
    return jnp.where((start > 0) & (jnp.abs(step) < 1000 * reach), start + step, start)


def sample_scale(spectrum: Spectrum, shape: Array, rate: Array, key: Array) -> Float[Array, " s"]:
    """Draws of `log s` under the prior `s ~ InvGamma(shape, rate)`, by Gibbs sampling.

    Coefficients that the data hardly touch tie `s` to its last value, so each sweep ends with a
    Metropolis step on the evidence, in which they are integrated out.
    """
    size = len(spectrum.pull)
    gamma_key, jump_key, accept_key, normal_key = jax.random.split(key, 4)
    total = WARM_UP + SWEEPS
    noise = (
        jax.random.gamma(gamma_key, shape + size / 2, (total,)),
        2 * jax.random.normal(jump_key, (total,)),
        jax.random.exponential(accept_key, (total,)),
        jax.random.split(normal_key, total),
    )

    def log_target(log_s: Array) -> Array:
        return spectrum.log_evidence(log_s) - shape * log_s - rate * jnp.exp(-log_s)

    def sweep(log_s: Array, draws: tuple[Array, ...]) -> tuple[Array, Array]:
        gamma, jump, slack, key = draws
        mean, sd = spectrum.posterior(log_s)
        u = mean + sd * jax.random.normal(key, (size,))
        log_s = jnp.log((rate + u @ u / 2) / gamma)
        log_s += jnp.where(log_target(log_s + jump) + slack > log_target(log_s), jump, 0)
        return log_s, log_s

    return jax.lax.scan(sweep, best_scale(spectrum), noise)[1][WARM_UP::THINNING]


def marginal_log_evidence(
    spectrum: Spectrum, shape: Array, rate: Array, draws: Array
) -> Float[Array, ""]:
    """The evidence integrated over `s ~ InvGamma(shape, rate)`, by a rule centred on the draws."""
    centre, sd = jax.lax.stop_gradient((draws.mean(), draws.std()))
    log_s = centre + sd * jnp.linspace(-15, 15, 201)
    log_prior = shape * (jnp.log(rate) - log_s) - rate * jnp.exp(-log_s) - jax.lax.lgamma(shape)
    terms = jax.vmap(spectrum.log_evidence)(log_s) + log_prior
    return jax.nn.logsumexp(terms) + jnp.log(log_s[1] - log_s[0])


@jax.custom_jvp
def _eigh(matrix: Array) -> tuple[Array, Array]:
    values, vectors = jnp.linalg.eigh(matrix)
    return values, vectors


@_eigh.defjvp
@own_settings
def _eigh_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple:
    """Functions without data share the eigenvalue 0, where JAX's own rule divides by zero.

    The posterior does not depend on how such a shared eigenspace is rotated, so it is held still.
    """
    values, vectors = _eigh(*primals)
    change = vectors.T @ ((tangents[0] + tangents[0].T) / 2) @ vectors
    gaps = values[None, :] - values[:, None]
    distinct = jnp.abs(gaps) > 10 * jnp.finfo(values.dtype).eps * values[-1]
    turn = jnp.where(distinct, 1 / jnp.where(distinct, gaps, 1), 0) * change
    return (values, vectors), (jnp.diag(change), vectors @ turn)
