"""The result of a Bayesian estimator."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._compiler.checks import check_between
from .._inference.derived import Derived, derive, derive_from_draws
from .._inference.result import Estimate


class Posterior(Estimate):
    """A posterior, from `laplace` or `sample`. A pytree, so a batch is one `Posterior`.

    Attributes:
        theta: The mean as a vector, in the order of `.names`.
        cov: The covariance.
        samples: The draws as one array `(chains, draws, p)`, or None.
        acceptance: Each chain's mean probability of acceptance, or None.
        log_evidence: Laplace's approximation of the log marginal likelihood, with the prior not
            renormalised to the box; None for an objective that is no log density.
        status: A `Status` code.

    Example:
        >>> model = js.SDE(lambda t, y, p: p["mu"], lambda t, y, p: 1.0, {"mu": (-9, 9)})
        >>> posterior = js.laplace(model, js.Path([0, 2, 4], [0.0, 3.0, 4.0]))
        >>> round(float(posterior.mean["mu"]), 6), round(float(posterior.sd["mu"]), 6)
        (1.0, 0.5)
    """

    peak: Float[Array, " p"]
    samples: Float[Array, "chains draws p"] | None
    acceptance: Float[Array, " chains"] | None
    log_evidence: Float[Array, ""] | None

    @property
    def mean(self) -> PyTree:
        """The posterior means by name."""
        return self.layout.unpack(self.theta)

    @property
    def sd(self) -> PyTree:
        """The posterior standard deviations by name."""
        return self.layout.unpack(self.standard_errors())

    @property
    def mode(self) -> PyTree:
        """The posterior mode by name."""
        return self.layout.unpack(self.peak)

    @property
    def draws(self) -> PyTree:
        """The draws by name, each of shape `(chains, draws)`."""
        if self.samples is None:
            raise ValueError("This posterior has no draws: pass `key` to `laplace`.")
        return self.layout.unpack(self.samples)

    @property
    def ess(self) -> PyTree:
        """Effective sample sizes by name, computed on the host; NaN for a fixed parameter."""
        return self.layout.unpack(self._diagnostic("effective_sample_size"))

    @property
    def rhat(self) -> PyTree:
        """Split R-hat by name, computed on the host; NaN for a fixed parameter."""
        return self.layout.unpack(self._diagnostic("split_gelman_rubin"))

    def confint(self, level: float = 0.95) -> dict[str, Any]:
        """Equal-tailed credible intervals: a pair `(lower, upper)` for each name."""
        return self._by_name(*self.limits(level))

    def derive(self, function: Callable[[PyTree], PyTree], level: float = 0.95) -> Derived:
        """A function of the parameters, such as a half-life, with its spread and interval.

        From `sample`, these are the median, the standard deviation and the quantiles of its draws.
        From `laplace`, they are found as for a fit.
        """
        assert self.cov is not None
        if (chains := self._chains()) is None:
            return derive(function, self.layout, self.theta, self.cov, level)
        return derive_from_draws(function, self.layout, chains, level)

    def limits(self, level: float) -> tuple[Array, Array]:
        if (chains := self._chains()) is None:
            return super().limits(level)
        check_between("level", level, 0, 1)
        ends = jnp.quantile(chains, jnp.array([1 - level, 1 + level]) / 2, axis=(-3, -2))
        return ends[0], ends[1]

    def _chains(self) -> Array | None:
        """None for Laplace's normal law, whose own figures are better than those of its draws."""
        return None if self.method == "Laplace" else self.samples

    def _diagnostic(self, name: str) -> np.ndarray:
        from numpyro import diagnostics

        if self.samples is None:
            raise ValueError("This posterior has no draws.")
        chains = np.moveaxis(np.asarray(self.samples, float), (-3, -2), (0, 1))
        values = np.full(chains.shape[2:], np.nan)
        with np.errstate(all="ignore"):
            free = self.layout.free
            values[..., free] = getattr(diagnostics, name)(chains[..., free])
        return values
