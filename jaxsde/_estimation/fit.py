"""The maximum of a quasi-likelihood."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, PRNGKeyArray, PyTree

from .._compiler.checks import check_choice, check_count, check_type
from .._compiler.hosted import hosted
from .._compiler.settings import own_settings
from .._compiler.trees import with_fields
from .._data.path import Path
from .._inference.covariance import COVARIANCES
from .._inference.result import Fit
from .._likelihoods.base import Likelihood
from .._likelihoods.gaussian import GAUSSIAN
from .._likelihoods.power import chooses_lam
from .._model.random import refuse_population
from .._model.sde import SDE
from .._objective.problem import Problem
from .._objective.spec import Options
from .._optimisation.maximise import MAX_STEPS
from .auto_lam import with_chosen_lam
from .conclude import announced, in_context
from .maximum import maximum_fit
from .training import train
from .two_stage import two_stage_fit

MOST_PARAMETERS = 1000


@own_settings
def fit(
    model: SDE,
    path: Path | Sequence[Path],
    likelihood: Likelihood = GAUSSIAN,
    *,
    init: PyTree = None,
    fixed: Mapping[str, Any] | None = None,
    cov: str = "sandwich",
    two_stage: bool = False,
    max_steps: int | None = None,
    optimiser: Any = None,
    batch_size: int | None = None,
    key: PRNGKeyArray | None = None,
    plain: bool = False,
) -> Fit:
    """Maximise `H(θ)`, the sum of the likelihood's contributions, by damped Newton steps.

    It works under `jit` and `vmap`, where a failure is a status and not an error. `grad` and
    `jvp` pass through it by the implicit function theorem, with respect to the data, λ, fixed
    parameters and whatever the model closes over. Standard errors assume short steps and, for
    the drift, a long span. A robust estimate is the regular local maximum, never the collapse
    at σ → 0 (Eguchi and Masuda).

    Args:
        path: One path, or a list of independent ones that share the parameters.
        init: A start, for a local fit. Without it a ready model starts from the data, and any
            other is searched globally within its bounds.
        fixed: Parameters to hold at given values.
        cov: "sandwich", `A⁻¹MA⁻¹`, from the Hessian `−A` and the scores' outer products `M`;
            "model", the same with both expected under the model; "hessian", `A⁻¹`; "hac", a
            sandwich that allows for dependent scores, as under clustered volatility; or "series",
            one clustered by series. For a model `with_random`, the first two mean "hessian".
        two_stage: Fit the diffusion with no drift, and then the drift (Uchida and Yoshida, 2012).
        max_steps: The most Newton steps (200), or the number of an optimiser's steps (1,000).
        optimiser: An optax optimiser to use in place of Newton's method, for networks and other
            large pytrees. The fit then has no covariance.
        batch_size: With `optimiser`, the increments drawn for each step; by default, all.
        key: With `batch_size`, the random key that draws them.
        plain: Maximise `loglik` as it is written, with none of the rewrites that make it faster.
            An eager fit does so by itself if a rewrite fails its check.

    Example:
        >>> model, truth = js.models.ou(), {"kappa": 2.0, "mean": 1.0, "sigma": 0.5}
        >>> path = js.simulate(model, truth, np.linspace(0, 50, 5001), 1.0, key=jax.random.key(0))
        >>> fit = js.fit(model, path)
        >>> bool(fit.converged), round(float(fit.params["sigma"]), 1)
        (True, 0.5)
    """
    found = fit_quietly(
        model,
        path,
        likelihood,
        init=init,
        fixed=fixed,
        cov=cov,
        two_stage=two_stage,
        max_steps=max_steps,
        optimiser=optimiser,
        batch_size=batch_size,
        key=key,
        plain=plain,
    )
    return announced(found)


@own_settings
def fit_quietly(
    model: SDE,
    path: Path | Sequence[Path],
    likelihood: Likelihood = GAUSSIAN,
    *,
    init: PyTree = None,
    fixed: Mapping[str, Any] | None = None,
    cov: str = "sandwich",
    two_stage: bool = False,
    max_steps: int | None = None,
    optimiser: Any = None,
    batch_size: int | None = None,
    key: PRNGKeyArray | None = None,
    plain: bool = False,
) -> Fit:
    """`fit` without its warnings."""
    check_choice("cov", cov, COVARIANCES)
    check_type("plain", plain, bool, "True or False")
    if max_steps is not None:
        max_steps = check_count("max_steps", max_steps)
    if two_stage or optimiser is not None:
        refuse_population(model, "`two_stage`" if two_stage else "`optimiser`", "Leave it out.")
    options = Options(cov, two_stage, max_steps or MAX_STEPS, plain)
    problem = Problem.build(
        model, path, likelihood, init, fixed, options, allow_auto=optimiser is None
    )
    if optimiser is not None:
        if two_stage:
            raise ValueError("`two_stage` works with Newton's method, not with `optimiser`.")
        return in_context(lambda own: train(own, optimiser, max_steps, batch_size, key), problem)
    if batch_size is not None or key is not None:
        raise ValueError("`batch_size` and `key` are for minibatches, which need an `optimiser`.")
    if problem.size > MOST_PARAMETERS:
        raise ValueError(
            f"{problem.size} parameters are too many for Newton's method (the limit is "
            f"{MOST_PARAMETERS}). Pass an optax optimiser, such as optimiser=optax.adam(1e-2)."
        )
    return in_context(solve, problem)


def solve(problem: Problem) -> Fit:
    """The fit that the problem's options ask for."""
    # The limit is passed as an array, so that a new one compiles nothing.
    rest = with_fields(problem, options=problem.options._replace(max_steps=MAX_STEPS))
    return _solve(rest, np.int32(problem.options.max_steps))


@hosted
def _solve(problem: Problem, max_steps: ArrayLike) -> Fit:
    cov, two_stage = problem.options.cov, problem.options.two_stage
    if chooses_lam(problem.likelihood):
        problem = with_chosen_lam(problem, max_steps)
    return (two_stage_fit if two_stage else maximum_fit)(problem, cov, max_steps)
