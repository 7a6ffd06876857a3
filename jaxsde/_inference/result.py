"""The result of a point estimator."""

from collections.abc import Callable
from functools import singledispatch
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from .._compiler.checks import check_between, check_choice, check_type
from .._compiler.settings import own_settings
from .._data.host import Attachment, Presentable, explain
from .._model.layout import Layout
from .._model.status import Status
from .._objective.problem import Problem
from .derived import Derived, derive
from .effects import Effects
from .few_series import limits_among

DRAWS = 999


class Estimate(Presentable):
    """What a `Fit` and a `Posterior` share.

    Attributes:
        family: How residuals were scored: "plain", "robust", "Cauchy" or "Student".
        scheme: The law of a step: the model's scheme, or "exact" or "milstein".
    """

    theta: Float[Array, " p"]
    cov: Float[Array, "p p"] | None
    status: Int[Array, ""]
    n: Int[Array, ""]
    settings: dict[str, Array]
    layout: Layout
    likelihood: str = eqx.field(static=True)
    method: str = eqx.field(static=True)
    family: str = eqx.field(static=True)
    scheme: str = eqx.field(static=True)
    _problem: Attachment[Problem]

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters' names as declared, fixed ones included: the order of `.cov`."""
        return self.layout.names

    @property
    def converged(self) -> Bool[Array, ""]:
        """Whether the status is `CONVERGED`, with no caveat."""
        return self.status == int(Status.CONVERGED)

    @property
    def message(self) -> str:
        """What the status means, and the remedy."""
        messages = [Status(code).message for code in np.unique(self.status)]
        return " ".join([*messages, *map(str, explain(self))])

    @property
    def context(self) -> Problem | None:
        """The `.model`, `.path` and `.likelihood` of an eager call; None after `jit` or `vmap`."""
        return self._problem.value

    def remembered(self, name: str, compute: Callable[[], Any]) -> Any:
        """What `compute` gave when it was first asked for under this name."""
        if name not in self._problem.derived:
            self._problem.derived[name] = compute()
        return self._problem.derived[name]

    @own_settings
    def standard_errors(self) -> Float[Array, " p"]:
        """As a vector, in the order of `.names`."""
        if self.cov is None:
            raise ValueError("A fit by an optax optimiser has no covariance.")
        variance = jnp.diagonal(self.cov, axis1=-2, axis2=-1)
        # The root's infinite slope at a fixed parameter's zero would put NaN in gradients.
        return jnp.where(variance == 0, 0, jnp.sqrt(jnp.where(variance == 0, 1, variance)))

    def limits(self, level: float) -> tuple[Array, Array]:
        """The lower and upper ends of the intervals, as vectors."""
        check_between("level", level, 0, 1)
        margin = ndtri((1 + level) / 2) * self.standard_errors()
        return self.theta - margin, self.theta + margin

    def _by_name(self, lower: Array, upper: Array) -> PyTree:
        lows, highs = self.layout.split(lower), self.layout.split(upper)
        return self.layout.assemble({name: (lows[name], highs[name]) for name in lows})


class Fit(Estimate):
    """A point estimate with its covariance and status. A pytree, so a batch is one `Fit`.

    Attributes:
        theta: The estimate as a vector, in the order of `.names`.
        cov: Its covariance. Fixed parameters have variance 0, and undetermined ones `inf`.
        loglik: The objective at the estimate.
        status: A `Status` code.
        n: The number of increments used.
        steps: The number of exact Newton steps, each a pass over all the data, in the last ascent.
        settings: The likelihood's constants, such as the `lam` that was chosen.
        information: Minus the Hessian of the objective, over the free parameters.
        outer: The sum of outer products of the terms' gradients, likewise.
        dof: The number of free parameters; or, for an objective that is no log density,
            Takeuchi's `tr(information⁻¹ outer)`.
        degrees: For `cov="series"` or a model `with_random`, the degrees of freedom of each
            parameter's interval; otherwise None.

    Example:
        >>> path = js.Path([0, 1, 3, 7], [0.0, 1.0, 0.0, 2.0])
        >>> fit = js.fit(js.models.brownian(), path, fixed={"mu": 0})
        >>> fit.names, bool(fit.converged), round(float(fit.params["sigma"]) ** 2, 4)
        (('mu', 'sigma'), True, 0.8333)
    """

    loglik: Float[Array, ""]
    steps: Int[Array, ""]
    information: Float[Array, "q q"] | None
    outer: Float[Array, "q q"] | None
    dof: Float[Array, ""]
    checksum: Float[Array, ""]  # of the data, so that fits of other data are not compared
    cov_type: str | None = eqx.field(static=True)
    is_density: bool = eqx.field(static=True)
    degrees: Float[Array, " p"] | None = eqx.field(default=None, kw_only=True)
    _effects: Effects | None = eqx.field(default=None, kw_only=True)

    @property
    def params(self) -> PyTree:
        """The estimates by name, or shaped like `init`."""
        return self.layout.unpack(self.theta)

    @property
    def stderr(self) -> PyTree:
        """The standard errors, shaped like `.params`."""
        return self.layout.unpack(self.standard_errors())

    def effects(self) -> Effects:
        """For a model `with_random`, each series' own values with their standard deviations."""
        if self._effects is None:
            raise ValueError("Only a fit of a model `with_random` has effects. See also fit_each.")
        return self._effects

    def limits(self, level: float) -> tuple[Array, Array]:
        """With Student's quantiles for what is learned from few series."""
        if self.degrees is None:
            return super().limits(level)
        check_between("level", level, 0, 1)
        is_spread = np.isin(self.names, () if self._effects is None else self._effects._spreads)
        return limits_among(self.theta, self.standard_errors(), self.degrees, is_spread, level)

    def confint(
        self,
        level: float = 0.95,
        method: str = "wald",
        *,
        draws: int = DRAWS,
        key: PRNGKeyArray | None = None,
    ) -> dict[str, Any]:
        """Intervals: a pair `(lower, upper)` for each name.

        Args:
            method: "wald" is the estimate, give or take so many standard errors. "profile" holds
                the values at which the maximum over the other parameters is not much lower, so
                it may be lopsided or endless. "bootstrap" fits `draws` paths simulated from this
                fit, and takes the quantiles of their errors in standard errors. Those two fit
                again, so they need a fit made outside `jit` and `vmap`.
            key: Of the bootstrap; by default, `jax.random.key(0)`.

        Example:
            >>> fit = js.fit(js.models.brownian(), js.Path([0, 1, 2], [0.0, 3.0, 4.0]))
            >>> [round(float(end), 2) for end in fit.confint(method="profile")["mu"]]
            [-0.41, 4.41]
        """
        check_choice("method", method, ("wald", "profile", "bootstrap"))
        check_between("level", level, 0, 1)
        if method == "bootstrap":
            return self._by_name(*bootstrap_limits(self, level, draws, key))
        return self._by_name(*(profile_limits if method == "profile" else Fit.limits)(self, level))

    def derive(self, function: Callable[[PyTree], PyTree], level: float = 0.95) -> Derived:
        """A function of the parameters, such as a half-life, with its standard error and interval.

        The standard error is by the delta method. For a monotone function of one parameter, the
        interval is that parameter's, transformed. It works on a batch, and under `jit`.

        Args:
            function: Written in `jax.numpy`. It takes `.params`, and returns a number, an array
                or a dict of them.
        """
        self.standard_errors()
        assert self.cov is not None
        return derive(function, self.layout, self.theta, self.cov, level, self.degrees)

    def bias_corrected(self, *, draws: int = DRAWS, key: PRNGKeyArray | None = None) -> "Fit":
        """The same fit, less the bias that it shows on `draws` paths simulated from itself.

        A rate of mean reversion comes out too high by about 4 over the span (Tang and Chen, 2009).
        The correction, `2θ̂ − mean(θ*)`, also takes out most of the bias of Euler's step. It keeps
        the standard errors, and stops at the bounds.
        """
        return without_bias(self, draws, key)

    @property
    def aic(self) -> Float[Array, ""]:
        """`−2 loglik + 2 dof`."""
        return 2 * (self.dof - self.loglik)

    @property
    @own_settings
    def bic(self) -> Float[Array, ""]:
        """`−2 loglik + dof · log n`."""
        log: Any = jnp.log if isinstance(self.n, jax.Array) else np.log
        return self.dof * log(self.n) - 2 * self.loglik

    @property
    @own_settings
    def qbic(self) -> Float[Array, ""]:
        """The quasi-Bayesian criterion `−2 loglik + log det(information)`, for log densities.

        Eguchi and Masuda (2018). It allows for drift and diffusion being learned at different
        rates, and it depends on the parameters' units.
        """
        if self.information is None or not self.is_density:
            raise ValueError(
                f"QBIC needs a log density's Hessian; this is a {self.likelihood} fit."
            )
        sign, log_det = jnp.linalg.slogdet(self.information)
        return jnp.where(sign > 0, log_det, jnp.inf) - 2 * self.loglik


def check_estimate(fit: Estimate) -> None:
    check_type("fit", fit, Estimate, "a Fit or a Posterior")
    if fit.theta.ndim != 1:
        raise ValueError("`fit` is a batch. Map over it with jax.vmap or js.batched.")


# These fit again, in batches, so the host layer supplies them.
@singledispatch
def profile_limits(fit: Any, level: float) -> tuple[Any, Any]:
    raise NotImplementedError


@singledispatch
def bootstrap_limits(fit: Any, level: float, draws: int, key: Any) -> tuple[Any, Any]:
    raise NotImplementedError


@singledispatch
def without_bias(fit: Any, draws: int, key: Any) -> Fit:
    raise NotImplementedError
