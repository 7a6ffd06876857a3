"""Choosing λ from the data."""

from typing import Any, NamedTuple

from jaxtyping import Array, ArrayLike, Bool, Float

from .._compiler.hosted import stop_gradient, xp
from .._compiler.loops import scan
from .._likelihoods.holder import Holder
from .._objective.problem import Problem
from .._optimisation.curvature import Curvature
from .._optimisation.descent import Roles, held_by_bound
from .._optimisation.maximise import from_afar, maximise
from .enough_lam import enough_lam
from .maximum import maximum, start_of

# From the most robust down.
CANDIDATES = (0.5, 0.4, 0.3, 0.2, 0.15, 0.1, 0.05, 0.02)


class Sweep(NamedTuple):
    thetas: Float[Array, "k p"]
    variances: Float[Array, "k p"]  # infinite for a parameter on a bound, or not determined
    converged: Bool[Array, " k"]
    regular: Bool[Array, " k"]  # finite, and not collapsed


def along_lam(problem: Problem, lams: Float[ArrayLike, " k"], max_steps: ArrayLike) -> Sweep:
    """The maximum at each λ, found from the one before unless that is unsound, as on a ridge."""
    problem = stop_gradient(problem)
    if (start := start_of(problem)) is None:
        pilot = problem.at_lam(CANDIDATES[0])
        start = maximum(pilot, pilot.scaled(), max_steps)[0].theta
    box, roles = problem.layout.box, Roles(*problem.roles())

    def at(last: tuple[Array, Array], lam: Array) -> tuple[Any, Sweep]:
        scaled, (theta, near) = problem.at_lam(lam).scaled(), last
        stages = from_afar(scaled.objective, roles, max_steps, near)
        ascent = maximise(scaled.objective, xp.where(near, theta, start), box, stages, roles)
        theta, derivatives, converged = ascent.theta, ascent.derivatives, ascent.verdict.converged
        held = held_by_bound(theta, derivatives.gradient, problem.layout.box)
        curvature = Curvature.of(derivatives, ~held)
        variance = (curvature.inverse() @ derivatives.outer @ curvature.inverse()).diagonal()
        variance = xp.where(held | curvature.undetermined, xp.inf, variance)
        regular = xp.isfinite(derivatives.value) & ~scaled.has_collapsed(theta)
        sound = converged & regular & xp.isfinite(variance).all()
        return (theta, sound), Sweep(theta, variance, converged, regular)

    return scan(at, (start, xp.array(False)), stop_gradient(lams))[1]


def with_chosen_lam(problem: Problem, max_steps: ArrayLike) -> Problem:
    """The problem at the λ of least estimated squared error, started at its maximum.

    The bias is judged against the most robust sound estimate (Warwick and Jones, 2005), less
    the part of the difference that sampling explains. Hölder's λ is then raised, up to 1, if
    outliers still bias the scale.
    """
    lams = xp.array(CANDIDATES)
    thetas, variances, converged, regular = along_lam(problem, lams, max_steps)
    sound = xp.where((converged & regular).any(), converged & regular, regular)
    anchor = xp.argmax(sound)
    unit = variances[anchor][None]
    judged = xp.isfinite(unit) & (unit > 0)
    variance = xp.where(judged, variances / unit, 0).sum(1)
    difference = xp.where(judged, (thetas - thetas[anchor][None]) ** 2 / unit, 0).sum(1)
    squared_bias = xp.maximum(difference - 2 * xp.maximum(variance[anchor] - variance, 0), 0)
    best = xp.argmin(xp.where(sound, variance + squared_bias, xp.inf))
    lam = lams[best]
    if isinstance(problem.likelihood, Holder):
        lam = enough_lam(stop_gradient(problem).at_lam(lam), thetas[best], lam)
    return problem.at_lam(lam).starting_at(thetas[best])
