"""What the fit of a population has that another fit has not."""

from typing import Any, NoReturn

import numpy as np
from jaxtyping import Array, Bool

from ..._compiler.hosted import xp
from ..._likelihoods.population.marginal import random_of
from ..._likelihoods.population.prepare import series_name
from ..._objective.interface import Derivatives, Matrix, Vector
from ..._objective.problem import Problem
from ..not_finite import at_the_start
from .effects import conditional

_SERIES_FOR_A_SCORE = 5  # for each parameter


def idle_parameters(problem: Problem, theta: Vector) -> Bool[Array, " p"]:
    """The free ones that have no meaning at `theta`: the correlations of what does not vary."""
    random, layout, params = random_of(problem.model), problem.layout, problem.params(theta)
    idle: dict[str, Any] = {entry.name: np.zeros(entry.shape, bool) for entry in layout.entries}
    still = {effect: params[effect.named("sd")] == 0 for effect in random.drawn}
    idle |= {name: still[one] | still[other] for name, (one, other) in random.pairs.items()}
    if random.first:
        idle |= dict.fromkeys(random.first, constant := params["first_sd"] == 0)
        for effect in random.drawn:
            links = {effect.named("first"), effect.named("first_square")} & {*random.first}
            idle |= dict.fromkeys(links, constant | still[effect])
        if "first_corr" in random.first:
            idle["first_corr"] = (constant[:, None] | constant[None])[
                np.triu_indices(len(constant), 1)
            ]
    return xp.asarray(layout.pack(idle, free_only=True)) > 0


def information_for_errors(problem: Problem, at: Derivatives, held: Bool[Array, " p"]) -> Matrix:
    """Minus the Hessian; or the scores' products, if a link or an error is on its bound.

    Short series often end so. The Hessian is then not that of a free maximum, and makes a rate
    look two or three times as precise as it is.
    """
    layout, random = problem.layout, random_of(problem.model)
    is_link = layout.spread(entry.name in random.first for entry in layout.entries)[layout.free]
    enough = len(problem.likelihood.firsts) >= _SERIES_FOR_A_SCORE * problem.size  # type: ignore[attr-defined]
    errors = problem.structure.error
    is_error = layout.spread(entry in errors for entry in layout.entries)[layout.free]
    by_scores, outer = enough & (held & (is_link | is_error)).any(), at.outer
    # An error at zero is not known to be zero. Its scores there are those of its variance, and
    # whatever they share with the others is no information on those.
    for index in np.flatnonzero(is_error):
        column, size = outer[index], outer[index, index]
        outer = outer - xp.outer(column, column) / xp.where(held[index] & (size > 0), size, xp.inf)
    others = held & ~is_link
    apart = xp.diag(xp.where(others, at.information.diagonal(), 0))
    scores = xp.where(others[:, None] | others[None], apart, outer)
    return xp.where(by_scores, scores, at.information)


def population_fields(problem: Problem, theta: Vector, idle: Array) -> dict[str, Any]:
    """The effects; Student's degrees of freedom; and the parameters that the criteria count."""
    random, layout = random_of(problem.model), problem.layout
    found = conditional(problem.likelihood, problem.stepper, problem.params(theta), problem.rows)
    count = len(found.values)
    # Parameters that every series shares are learned from all the steps.
    degrees: dict[str, float] = dict.fromkeys(random.added, count - 1 - len(random.covariates))
    for effect in random.drawn:
        own = [effect.name, *map(effect.named, ("sd", *effect.covariates))]
        degrees |= dict.fromkeys(own, count - 1 - len(effect.covariates))
    for effect in random.effects[len(random.drawn) :]:
        degrees |= dict.fromkeys(map(effect.named, effect.covariates), np.inf)
    each = [degrees.get(x, degrees.get(e.name, np.inf)) for e in layout.entries for x in e.names]
    # The likelihood is that of the steps, so the law of the first values gains it nothing.
    of_first = layout.spread(
        e.name in random.first and e.name.startswith("first_") for e in layout.entries
    )
    return {
        "_effects": found.table(random),
        "degrees": xp.asarray(each, theta.dtype),
        "dof": (~idle & ~of_first[layout.free]).sum().astype(theta.dtype),
    }


def explain_series(problem: Problem, theta: Vector) -> NoReturn:
    """Raise an error that names the series whose likelihood is not finite at `theta`."""
    found = conditional(problem.likelihood, problem.stepper, problem.params(theta), problem.rows)
    bad = np.flatnonzero(~np.isfinite(found.loglik))
    start = at_the_start(problem, theta)
    remedy = problem.likelihood.traits.if_not_finite
    if not bad.size:
        raise ValueError(f"The objective's derivatives are not finite {start}. {remedy}")
    others = f" (and {bad.size - 1:,} more)" if bad.size > 1 else ""
    raise ValueError(
        f"Series {series_name(problem.path, bad[0])}{others} cannot be fitted: its likelihood is "
        f"not finite {start}. {remedy}"
    )
