"""A fixed number of Newton updates."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
from jaxtyping import Array, ArrayLike, PyTree

from .._compiler.checks import check_choice, check_count
from .._compiler.hosted import hosted, stop_gradient, xp
from .._compiler.loops import scan
from .._compiler.settings import own_settings
from .._data.path import Path
from .._inference.covariance import COVARIANCES
from .._inference.result import Fit
from .._likelihoods.base import Likelihood
from .._likelihoods.gaussian import GAUSSIAN
from .._model.sde import SDE
from .._model.status import Status
from .._objective.interface import Derivatives, Vector
from .._objective.problem import Problem
from .._objective.scaled import Scaled
from .._objective.spec import Options
from .._optimisation.curvature import Curvature, flatness, known_inverse
from .._optimisation.descent import held_by_bound, score_statistic
from .._optimisation.maximise import Ascent
from .conclude import conclude, deliver
from .maximum import start_of

# How far from the maximum, in standard errors, an estimate still counts as finished.
_FINISHED_WITHIN = 3.0


@own_settings
def multistep(
    model: SDE,
    path: Path | Sequence[Path],
    init: PyTree,
    steps: int,
    likelihood: Likelihood = GAUSSIAN,
    *,
    fixed: Mapping[str, Any] | None = None,
    cov: str = "sandwich",
) -> Fit:
    """Exactly `steps` undamped Newton updates, `θ ← θ − (∂²H)⁻¹ ∂H`, from `init`.

    Where the Hessian is singular the update is `θ + ∂H/n`. From a start within `n^−q` of the
    truth, `floor(−log₂ q)` updates are as efficient as the maximum (Kamatani, Nogita and
    Uchida). An update that leaves the box stops at its edge. The status is `UNFINISHED` if the
    result is more than three standard errors from a maximum. Derivatives go through the updates.

    Example:
        >>> path = js.Path([0, 1, 3, 7], [0.0, 1.0, 0.0, 2.0])
        >>> fit = js.multistep(js.models.brownian(), path, {"mu": 5}, 1, fixed={"sigma": 1})
        >>> round(float(fit.params["mu"]) * 7, 6)
        2.0
    """
    check_choice("cov", cov, COVARIANCES)
    steps = check_count("steps", steps, 0)
    if init is None:
        raise ValueError("`init` must give a start for the Newton updates.")
    problem = Problem.build(model, path, likelihood, init, fixed, Options(cov))
    return deliver(lambda own: _multistep(own, steps, cov), problem)


@hosted
def _multistep(problem: Problem, steps: int, cov: str) -> Fit:
    scaled = problem.scaled()
    ascent = newton_updates(problem, scaled, start_of(problem), steps, steps)
    return conclude(problem, scaled, ascent, cov, "multi-step", unfinished=Status.UNFINISHED)


def newton_updates(
    problem: Problem, scaled: Scaled, start: Any, steps: ArrayLike, most: int
) -> Ascent:
    """`steps` updates, which may be traced, out of a static `most`."""
    box, count = problem.layout.box, scaled.objective.count

    def advance(theta: Vector, index: Array) -> tuple[Vector, tuple[Vector, Derivatives]]:
        derivatives = scaled.objective.derivatives(theta)
        curvature = Curvature.of(stop_gradient(derivatives), xp.ones(len(theta), bool))
        singular = (xp.abs(curvature.values) <= flatness()).any()
        inverse = (
            curvature.axes / xp.where(singular, 1, curvature.values)[None]
        ) @ curvature.axes.T
        step = known_inverse(derivatives.information, inverse) @ derivatives.gradient
        step = xp.where(singular, scaled.factor * derivatives.gradient / count, step)
        moves = (index < steps) & xp.isfinite(step).all()
        return xp.where(moves, xp.clip(theta + step, *box), theta), (theta, derivatives)

    # One pass more than updates, for the covariance at the last point.
    visited = scan(advance, start, xp.arange(most + 1))[1]
    theta, derivatives = jax.tree.map(lambda x: x[-1], visited)
    gradient = stop_gradient(derivatives.gradient)
    curvature = Curvature.of(stop_gradient(derivatives), ~held_by_bound(theta, gradient, box))
    distance = score_statistic(curvature, gradient)
    finished = (distance < _FINISHED_WITHIN**2) & (curvature.values > -flatness()).all()
    return Ascent.at(theta, derivatives, finished, steps)
