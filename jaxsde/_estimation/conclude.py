"""From the end of an ascent to a `Fit`."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jaxtyping import Array, ArrayLike, Bool, Float

from .._compiler.checks import is_concrete
from .._compiler.hosted import on_host, stop_gradient, xp
from .._compiler.loops import at_once
from .._compiler.trees import with_fields
from .._data.host import Attachment, announce
from .._data.increments import Increments
from .._data.path import Origin, Path
from .._data.pieces import row_by_row
from .._filters.stepper import Stepper
from .._inference.clustered import clustered_degrees, series_count
from .._inference.covariance import as_meant_for, covariance, unbounded_where
from .._inference.result import Estimate, Fit
from .._likelihoods.population.marginal import inner_of
from .._model.status import Status, first_status
from .._objective.interface import Derivatives
from .._objective.problem import Problem
from .._objective.scaled import Scaled
from .._optimisation.curvature import Curvature, known_inverse
from .._optimisation.descent import held_by_bound
from .._optimisation.maximise import Ascent
from .not_finite import explain_not_finite
from .population.conclusion import (
    explain_series,
    idle_parameters,
    information_for_errors,
    population_fields,
)

E = TypeVar("E", bound=Estimate)

_MARGIN = 1.1


def conclude(
    problem: Problem,
    scaled: Scaled,
    ascent: Ascent,
    cov_type: str,
    method: str,
    *,
    unsure: ArrayLike = False,
    unfinished: Status = Status.ITERATION_LIMIT,
    kept: Any = True,
) -> Fit:
    """The covariance and status where `ascent` ended. Entries that are not `kept` are known."""
    theta, derivatives, (low, high) = ascent.theta, ascent.derivatives, problem.layout.box
    held = held_by_bound(theta, derivatives.gradient, (low, high))
    kept = xp.broadcast_to(kept, theta.shape)
    idle, cov_type = ~kept, as_meant_for(problem, cov_type)
    if is_population := problem.model.random is not None:
        idle |= idle_parameters(problem, theta)
        information = information_for_errors(problem, derivatives, held & ~idle)
        # A few series' scores may all vanish in a direction that is curved, as at a spread of 0.
        ascent = ascent._replace(
            derivatives=Derivatives(*derivatives[:2], information, information)
        )
    curvature, movable = _final_curvature(stop_gradient(ascent), held, idle)
    inverse = known_inverse(ascent.derivatives.information, curvature.inverse())
    cov = covariance(
        cov_type, problem, scaled.terms.likelihood, theta, derivatives, inverse, movable
    )

    finite = xp.isfinite(derivatives.value)
    # Rounding can make the axis of a parameter that is held look like a flat one.
    undetermined = curvature.undetermined & movable
    unknown = (undetermined | ~movable | ~finite) & kept
    status = first_status(
        (problem.model.excludes(problem.path), Status.BAD_DATA),
        (_is_beyond_reach(problem, ascent), Status.STEP_TOO_LONG),
        (_is_too_coarse(problem, theta), Status.COARSE_LATTICE),
        # Where the fast objective is not finite, only an eager call can try the plain one.
        (scaled.is_unfaithful(ascent.to_verify) & (finite | on_host()), Status.REWRITE_FAILED),
        (~finite, Status.NOT_FINITE),
        (_is_refused(problem), Status.BAD_DATA),
        (cov_type == "series" and series_count(problem) <= problem.size, Status.BAD_DATA),
        (scaled.has_collapsed(theta), Status.COLLAPSED),
        (ascent.verdict.at_edge, Status.AT_EDGE),
        (~ascent.verdict.converged & ~ascent.verdict.on_ridge, unfinished),
        (undetermined.any(), Status.NOT_IDENTIFIED),
        (_has_light_tails(problem, theta), Status.LIGHT_TAILS),
        ((((theta <= low) | (theta >= high)) & ~idle).any(), Status.ON_BOUND),
        (unsure, Status.SEARCH_UNSURE),
    )
    takeuchi = scaled.factor * (inverse * derivatives.outer).sum()
    restored = scaled.restore(derivatives._replace(information=ascent.derivatives.information))
    dof = xp.asarray(kept.sum(), float) if problem.likelihood.is_density else takeuchi
    fields: dict[str, Any] = {"dof": dof}
    fields |= population_fields(problem, theta, idle) if is_population else {}
    if cov_type == "series":
        degrees = fields.get("degrees", xp.full(len(problem.layout.names), xp.inf, theta.dtype))
        fields["degrees"] = xp.minimum(degrees, clustered_degrees(problem))
    return Fit(
        **shared_fields(problem, method),
        **fields,
        theta=problem.full(theta),
        cov=problem.layout.embed(unbounded_where(unknown, cov)),
        status=status,
        loglik=restored.value,
        steps=ascent.steps,
        information=restored.information,
        outer=restored.outer,
        checksum=checksum(problem.path) * (2 if _scores_first_values(problem) else 1),
        cov_type=cov_type,
        is_density=problem.likelihood.is_density,
    )


def _final_curvature(
    ascent: Ascent, held: Bool[Array, " p"], idle: Bool[Array, " p"]
) -> tuple[Curvature, Array]:
    """The curvature for the covariance, and the parameters in it."""
    curvatures = at_once(
        lambda some: Curvature.of(ascent.derivatives, some), xp.stack([~idle, ~idle & ~held])
    )
    # A ridge runs along the flattest direction, though that is not yet flat.
    least = xp.where(ascent.verdict.on_ridge, xp.abs(curvatures.values).min(1), 0)
    curvatures = curvatures._replace(floor=xp.maximum(curvatures.floor, least))
    # On a bound the usual formula serves while the objective is concave in every direction.
    # Otherwise the parameters there are treated as fixed.
    concave = ~at_once(lambda curvature: curvature.flat.any(), curvatures)[0]
    curvature = jax.tree.map(lambda x: xp.where(concave, x[0], x[1]), curvatures)
    return curvature, ~idle & (concave | ~held)


def shared_fields(problem: Problem, method: str) -> dict[str, Any]:
    likelihood = inner_of(problem.likelihood)
    traits = likelihood.traits
    return {
        "n": problem.path.n,
        "settings": problem.likelihood.tuning_constants(),
        "layout": problem.layout,
        "likelihood": type(likelihood).__name__,
        "method": method,
        "family": traits.tails or ("robust" if problem.likelihood.can_collapse else "plain"),
        "scheme": traits.scheme or problem.model.scheme,
        "_problem": Attachment(),
    }


def checksum(path: Path) -> Float[Array, ""]:
    sizes = xp.nan_to_num(xp.abs(stop_gradient(path.dy))).reshape(len(path.dt), -1).sum(1)
    return xp.where(path.mask, sizes, 0).sum()


def deliver(estimator: Callable[[Problem], E], problem: Problem) -> E:
    return announced(in_context(estimator, problem))


def in_context(estimator: Callable[[Problem], E], problem: Problem) -> E:
    """An eager result gets its problem, a plain second try, or an error for a hopeless start."""
    if not is_concrete(result := estimator(problem), problem):
        return result
    while result.status.item() == Status.COARSE_LATTICE and (
        finer := problem.stepper.finer(problem.layout.unpack(result.theta), problem.path)
    ):
        result = estimator(problem := with_fields(problem, stepper=finer))
    if result.status.item() == Status.REWRITE_FAILED:
        result = estimator(problem := problem.plainly())
    if result.status.item() == Status.NOT_FINITE:
        explain = explain_not_finite if problem.model.random is None else explain_series
        explain(problem, result.theta[problem.layout.free])
    if (effects := getattr(result, "_effects", None)) is not None:
        named = Attachment(Origin(series=problem.path.origin.series))
        result = with_fields(result, _effects=with_fields(effects, _origin=named))
    return with_fields(result, _problem=Attachment(problem))


def announced(result: E) -> E:
    if result.context is not None:
        announce(result)
    return result


def _is_too_coarse(problem: Problem, theta: Array) -> ArrayLike:
    stepper = problem.stepper
    return bool(stepper.lattice) and stepper.is_too_coarse(problem.params(theta), problem.rows)


def _scores_first_values(problem: Problem) -> bool:
    """Such a likelihood is of more data than a pooled fit's, and cannot be compared with it."""
    return problem.model.random is not None and problem.model.random.initial == "stationary"


def _is_refused(problem: Problem) -> ArrayLike:
    """Known data have been through `check_problem` instead."""
    return not on_host() and ~problem.likelihood.admits_rows(problem.rows)


def _has_light_tails(problem: Problem, theta: Array) -> ArrayLike:
    for entry in problem.layout.estimated:
        if entry.name == problem.likelihood.traits.tail_index:
            return problem.params(theta)[entry.name] >= entry.high
    return False


def _is_beyond_reach(problem: Problem, ascent: Ascent) -> ArrayLike:
    """Whether the scheme failed at the estimate, or will soon on the way to the maximum."""
    if on_host() and (ascent.verdict.converged or problem.model.scheme != "moments"):
        return False
    rows = problem.rows
    longer = rows._replace(h=rows.h * xp.where(ascent.verdict.converged, 1, _MARGIN))
    beyond = _beyond_reach(
        stop_gradient(longer), problem.stepper, stop_gradient(problem.params(ascent.theta))
    )
    return beyond is not None and beyond.any()


@row_by_row
def _beyond_reach(rows: Increments, stepper: Stepper, params: Any) -> Array | None:
    return stepper.beyond_reach(params, rows)
