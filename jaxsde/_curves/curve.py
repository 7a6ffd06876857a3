"""The result that every nonparametric estimator returns."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .._data.host import Attachment, Presentable
from .._data.path import Origin


class Curve(Presentable):
    """A function of the state, estimated on a grid, with a band.

    A pytree, so a batch of curves is what `vmap` makes of it. The estimate is NaN where there are
    no data to support it, and everywhere if `status` is `BAD_DATA`.

    Attributes:
        grid: The states at which the function is estimated.
        mean: The estimate.
        lower: The lower edge of the band.
        upper: Its upper edge.
        stderr: The standard error of `mean`, or the posterior standard deviation.
        level: The coverage that the band aims for.
        status: A `Status` code.
        n: The number of increments that are not masked.
        block: The number of observations in a block; 1 if the data were used as they are.
        block_time: The mean time from one block to the next.
        noise: The estimated standard deviation of the measurement noise.
        integrated_variance: `∫ σ² dt` over the path, net of noise if blocks were averaged.
        bandwidth: The kernel's bandwidth; None for a posterior curve.
        gap: `H`, the blocks that cross-validation left out on each side; None if it did not run.
        scale: The prior's scale `λ`; None for a kernel curve.
        basis_level: The most probable level of the basis; None for a kernel curve.
        quantity: "drift" or "diffusion".
        method: The estimator's name.
        band: The kind of band.
        kernel: The kernel's name; None for a posterior curve.
        flattening: Roughly the share of the drift that noise and blocks hide; None for the
            estimators that make no allowance for noise.

    Example:
        >>> walk = np.random.default_rng(0).normal(size=500).cumsum()
        >>> curve = js.kernel_drift(js.Path(np.arange(500), walk), [walk.mean(), 1e3])
        >>> curve.supported.tolist()
        [True, False]
    """

    grid: Float[Array, " g"]
    mean: Float[Array, " g"]
    lower: Float[Array, " g"]
    upper: Float[Array, " g"]
    stderr: Float[Array, " g"]
    level: Float[Array, ""]
    status: Int[Array, ""]
    n: Int[Array, ""]
    block: Int[Array, ""]
    block_time: Float[Array, ""]
    noise: Float[Array, ""]
    integrated_variance: Float[Array, ""]
    bandwidth: Float[Array, "*g"] | None = None
    gap: Int[Array, ""] | None = None
    scale: Float[Array, ""] | None = None
    basis_level: Int[Array, ""] | None = None
    quantity: str = eqx.field(static=True, default="drift")
    method: str = eqx.field(static=True, default="preaveraged")
    band: str = eqx.field(static=True, default="pointwise")
    _origin: Attachment[Origin] = eqx.field(default_factory=Attachment)
    kernel: str | None = eqx.field(static=True, default=None)
    flattening: Float[Array, ""] | None = None

    @property
    def supported(self) -> Bool[Array, " g"]:
        """Where there is an estimate."""
        return ~jnp.isnan(self.mean)

    @property
    def origin(self) -> Origin:
        """The name, dates and time unit of the data; empty after `jit`."""
        return self._origin.value or Origin()
