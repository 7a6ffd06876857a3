"""The posterior of a drift on a basis."""

from itertools import combinations

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from ..._compiler.checks import (
    MOST_DRAWS,
    check_choice,
    check_count,
    check_key,
    check_product,
    is_concrete,
)
from ..._compiler.compiled import compiled
from ..._compiler.settings import own_settings
from ..._compiler.trees import with_fields
from ..._data.host import Attachment, Presentable, announce
from ..._data.path import Origin
from ..._model.status import Status
from ..cleaning import as_grid, as_number
from ..curve import Curve
from ..delay import Allowance, drift_margin
from .bases import Basis
from .mixture import Mixture, band_edges

BANDS = ("pointwise", "simultaneous", "envelope")


class DriftPosterior(Presentable):
    """The law of the drift `Σ θ_k φ_k` given the data, as `drift_posterior` returns it.

    Attributes:
        coefficients: The posterior mean of `θ`; zero beyond a chosen level.
        cov: Its covariance.
        log_evidence: The log marginal likelihood, relative to a drift of zero.
        scale: The prior's scale `λ` at the most probable level; its median if it was sampled.
        scale_draws: The sampled values of `λ` at that level, or the one value.
        basis: The functions; `basis(x)` has a column for each.
        basis_level: The most probable level.
        level_log_evidence: The log evidence of each level that was tried, the finest last.
        grid: The default states for `curve` and `sample`.
        status: A `Status` code.
        n: The number of increments that are not masked.
        block: The number of observations in a block; 1 if the data were used as they are.
        block_time: The mean time from one block to the next.
        noise: The estimated standard deviation of the measurement noise.
        integrated_variance: `∫ σ² dt` over the path, net of noise if blocks were averaged.

    Example:
        >>> path = js.Path(np.arange(20), np.arange(20.0) + np.arange(20) % 2)
        >>> posterior = js.drift_posterior(path, [jnp.ones_like], diffusion=1.0, scale=1e4, block=1)
        >>> round(float(posterior.coefficients[0]) * 19)
        20
    """

    coefficients: Float[Array, " k"]
    cov: Float[Array, "k k"]
    log_evidence: Float[Array, ""]
    scale: Float[Array, ""]
    scale_draws: Float[Array, " s"]
    basis: Basis
    basis_level: Int[Array, ""]
    level_log_evidence: Float[Array, " l"]
    grid: Float[Array, " g"]
    status: Int[Array, ""]
    n: Int[Array, ""]
    block: Int[Array, ""]
    block_time: Float[Array, ""]
    noise: Float[Array, ""]
    integrated_variance: Float[Array, ""]
    _law: Mixture
    _allowance: Allowance
    _origin: Attachment[Origin] = eqx.field(default_factory=Attachment)

    @property
    def origin(self) -> Origin:
        """The name, dates and time unit of the data; empty after `jit`."""
        return self._origin.value or Origin()

    @property
    def flattening(self) -> Float[Array, ""]:
        """Roughly the share of the drift that noise and blocks hide."""
        return self._allowance.flattening

    @own_settings
    def curve(
        self,
        grid: ArrayLike | None = None,
        *,
        level: ArrayLike = 0.95,
        band: str = "pointwise",
        key: Array | None = None,
        draws: int = 2000,
    ) -> Curve:
        """The posterior mean of the drift with a credible band; NaN outside the basis's domain.

        If the data are noisy, the band is widened by the bias that their blocks leave.

        Args:
            grid: The states; by default 101 points over the central 98% of the data.
            level: The posterior probability of the band.
            band: "pointwise" is exact at each state. "simultaneous" holds the whole drift on the
                grid: `mean ± c sd`, with `c` the quantile over draws of `max |draw − mean|/sd`.
                "envelope" bounds the draws nearest the mean (van Waaij's Algorithm 10), and
                covers too little when the basis is large.
            key: The random key of those draws; by default a fixed one.
            draws: Their number.
        """
        check_choice("band", band, BANDS)
        key = jax.random.key(0) if key is None else key
        check_key(key)
        level, draws = as_number("level", level, 1), check_count("draws", draws, 2, MOST_DRAWS)
        points = self._points(grid, 1 if band == "pointwise" else draws)
        curve = _curve(self, points, level, band, key, draws)
        curve = with_fields(curve, _origin=self._origin)
        if is_concrete(curve):
            announce(curve)
        return curve

    @own_settings
    def sample(
        self, grid: ArrayLike | None = None, *, key: Array, draws: int = 1
    ) -> Float[Array, "draws g"]:
        """Drifts drawn from the posterior, one a row. A key gives the same drifts on any grid."""
        check_key(key)
        draws = check_count("draws", draws, most=MOST_DRAWS)
        return _sample(self, self._points(grid, draws), key, draws)

    def _points(self, grid: ArrayLike | None, draws: int) -> Array:
        if self.status.ndim:
            raise ValueError("This is a batch of posteriors. Map over it with jax.vmap.")
        points = self.grid if grid is None else as_grid(grid)
        sizes = {"`draws`": draws, "grid points": len(points), "functions": len(self.coefficients)}
        for pair in combinations(sizes.items(), 2):
            check_product(dict(pair))
        return points


def _on_grid(posterior: DriftPosterior, grid: Array) -> tuple[Mixture, Array]:
    known = posterior.basis._contains(grid) & (posterior.status != Status.BAD_DATA)
    return posterior._law.mapped(jnp.where(known[:, None], posterior.basis(grid), 0)), known


@compiled
def _curve(
    posterior: DriftPosterior, grid: Array, level: Array, band: str, key: Array, draws: int
) -> Curve:
    law, known = _on_grid(posterior, grid)
    mean, sd = law.mean_and_sd()
    lower, upper = band_edges(law, band, level, key, draws)
    periodic = getattr(posterior.basis, "periodic", False)
    margin = drift_margin(posterior._allowance, grid, mean, periodic)
    parts = mean, lower - margin, upper + margin, sd
    mean, lower, upper, sd = (jnp.where(known, part, jnp.nan) for part in parts)
    shared = ("status", "n", "block", "block_time", "noise", "integrated_variance")
    facts = {
        name: getattr(posterior, name) for name in (*shared, "scale", "basis_level", "flattening")
    }
    return Curve(grid, mean, lower, upper, sd, level, method="bayes", band=band, **facts)


@compiled
def _sample(posterior: DriftPosterior, grid: Array, key: Array, draws: int) -> Array:
    law, known = _on_grid(posterior, grid)
    return jnp.where(known[None], law.sample(key, draws), jnp.nan)
