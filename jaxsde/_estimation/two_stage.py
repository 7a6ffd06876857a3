"""The diffusion first, and then the drift."""

import jax
from jaxtyping import ArrayLike

from .._compiler.hosted import xp
from .._compiler.trees import with_fields
from .._filters.stepper import Stepper
from .._inference.result import Fit
from .._objective.problem import Problem
from .._optimisation.maximise import Ascent
from .conclude import conclude
from .maximum import maximum, maximum_fit


def two_stage_fit(problem: Problem, cov: str, max_steps: ArrayLike) -> Fit:
    """Asymptotically the same as the joint maximum, so it takes the same covariance."""
    if problem.model.hidden is not None:
        raise ValueError("`two_stage` first drops the drift, by which a filter follows its state.")
    layout, in_diffusion = problem.layout, problem.structure.diffusion
    drift_only = {e.name: xp.zeros(e.shape) for e in layout.estimated if e not in in_diffusion}
    if not drift_only or len(drift_only) == len(layout.estimated):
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
        ascent, unsure = maximum(stage, stage.scaled(), max_steps)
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
    converged = first.verdict.converged & second.verdict.converged
    ascent = Ascent.at(theta, scaled.objective.derivatives(theta), steps=second.steps)
    ascent = ascent._replace(verdict=second.verdict._replace(converged=converged))
    unsure = xp.logical_or(first_unsure, second_unsure)
    return conclude(problem, scaled, ascent, cov, "two-stage", unsure=unsure)
