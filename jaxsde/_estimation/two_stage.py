"""The diffusion first, and then the drift."""

import jax
from jaxtyping import ArrayLike

from .._compiler.hosted import xp
from .._compiler.trees import with_fields
from .._filters.stepper import Stepper
from .._inference.result import Fit
from .._objective.problem import Problem
from .._optimisation.newton import Ascent
from .conclude import conclude
from .maximum import maximum, maximum_fit


def two_stage_fit(problem: Problem, cov: str, max_steps: ArrayLike) -> Fit:
    """Asymptotically the same as the joint maximum, so it takes the same covariance."""
    if problem.model.hidden is not None:
        raise ValueError("`two_stage` first drops the drift, by which a filter follows its state.")
    layout = problem.layout
    free = [
        (e, used)
        for e, used in zip(layout.entries, problem.in_diffusion(), strict=True)
        if e.fixed is not True
    ]
    drift_only = {entry.name: xp.zeros(entry.shape) for entry, used in free if not used}
    if not drift_only or len(drift_only) == len(free):
        raise ValueError(
            "`two_stage` needs a free parameter in the diffusion, and one only in the drift."
        )
    if problem.likelihood.traits.scheme == "exact" or not problem.likelihood.traits.local:
        raise ValueError(
            f"`two_stage` first drops the drift, which {type(problem.likelihood).__name__} "
            "cannot do."
        )

    t, y, x = problem.example_row()
    _, root = jax.eval_shape(lambda: problem.model.coefficients(t, y, problem.generic_params(), x))
    if root.ndim == 2 and root.shape[1] < root.shape[0]:
        raise ValueError("`two_stage` first drops the drift, which carries noise to some states.")

    def solved(stage: Problem) -> tuple[dict, Ascent, ArrayLike]:
        ascent, unsure = maximum(stage, stage.scaled().objective, max_steps)
        return stage.starting_at(ascent.theta).init, ascent, unsure

    driftless = with_fields(
        problem, stepper=Stepper(with_fields(problem.model, drift=None, scheme="euler"))
    )
    diffusion, first, first_unsure = solved(driftless.holding(drift_only))
    drift, second, second_unsure = solved(problem.holding(diffusion))
    theta, scaled = layout.pack(diffusion | drift, free_only=True), problem.scaled()
    if problem.model.scheme != "euler":
        # At long steps the drift shapes the variance too, so the stages only give a start.
        return with_fields(
            maximum_fit(problem.starting_at(theta), cov, max_steps), method="two-stage"
        )
    ascent = second._replace(
        theta=theta,
        moments=scaled.objective.moments(theta),
        converged=first.converged & second.converged,
    )
    unsure = xp.logical_or(first_unsure, second_unsure)
    return conclude(problem, scaled, ascent, cov, "two-stage", unsure=unsure)
