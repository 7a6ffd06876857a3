"""Choosing the entries of a parameter that the data support."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import ArrayLike, PyTree

from ..._compiler.checks import (
    X64_LINE,
    check_choice,
    float_dtype,
    listing,
)
from ..._compiler.hosted import hosted, stop_gradient, xp
from ..._compiler.loops import choose, while_loop
from ..._compiler.settings import own_settings
from ..._compiler.trees import with_fields
from ..._data.host import Attachment
from ..._data.path import Path
from ..._inference.hac import dependent_outer
from ..._inference.result import Fit
from ..._likelihoods.base import Likelihood
from ..._likelihoods.gaussian import GAUSSIAN
from ..._likelihoods.power import chooses_lam
from ..._model.sde import SDE, Scalar
from ..._model.status import Status
from ..._numerics.laws import chi2_1_threshold
from ..._objective.interface import Derivatives, Vector
from ..._objective.problem import Problem
from ..._objective.scaled import Scaled
from ..._optimisation.curvature import Curvature
from ..._optimisation.descent import Box, Roles, held_by_bound
from ..._optimisation.implicit import differentiable
from ..._optimisation.maximise import Ascent, exactly, from_afar, maximise
from ..auto_lam import with_chosen_lam
from ..conclude import announced, conclude, in_context
from ..maximum import maximum
from .arguments import probability, problem_of
from .equation import equation, state_names, terms
from .selection import Selection
from .stepwise import Mask, stepwise

_MOST_NAMED = 12


class _Round(NamedTuple):
    ascent: Ascent  # its `theta` is the start of the next
    kept: Mask
    restored: Mask  # those that were put back, which happens once at most
    statistics: Vector
    done: Any


@own_settings
def select(
    model: SDE,
    path: Path | Sequence[Path],
    likelihood: Likelihood = GAUSSIAN,
    *,
    among: str | Sequence[str] | None = None,
    error_rate: ArrayLike = 0.05,
    names: Sequence[str] | None = None,
    init: PyTree = None,
    fixed: Mapping[str, Any] | None = None,
    cov: str = "sandwich",
    max_steps: int | None = None,
    plain: bool = False,
) -> Selection:
    """Fit the model, and set to zero the entries of its parameters that the data do not support.

    An entry stays if its statistic passes `χ²₁` at `error_rate` divided by the number of
    candidates. The weakest go first, by Wald's statistic `θ_k²/V_kk` with the sandwich `V`. The
    model is then fitted again, and each entry is tested once more, until none changes sides. With
    `Holder`, spikes and jumps do not sway the choice. The intervals take the choice as given. It
    works under `jit`, `vmap` and `grad`. Bunea, Wegkamp and Auguste (2006).

    Args:
        among: The parameters, or single entries such as `"C[0, 1]"`, that may be dropped. By
            default, all those in which the drift is linear and that enter nothing else.
        error_rate: The chance of keeping any entry that is really zero.
        names: Of the states, for the printed equation.
        init: As for `fit`; so are `fixed`, `max_steps` and `plain`.
        cov: "sandwich", or "hac" for scores that depend on each other.

    Example:
        >>> model, truth = js.models.library(degree=3), {"C": [0, 1, 0, -1], "sigma": 0.7}
        >>> path = js.simulate(model, truth, np.arange(8001) / 50, 1.0, key=jax.random.key(0))
        >>> js.select(model, path).kept["C"].tolist()
        [False, True, False, True]
    """
    problem = problem_of(model, path, likelihood, init, fixed, cov, max_steps, plain)
    check_choice("cov", cov, ("sandwich", "hac"))
    rate, states = probability("error_rate", error_rate), state_names(problem, names)
    candidates = _candidates(problem, among)
    found = in_context(lambda own: _select(own, candidates, rate), problem)
    return found if found.context is None else announced(_in_words(found, states))


def _candidates(problem: Problem, among: Any) -> np.ndarray:
    """For each free scalar."""
    layout, (low, high) = problem.layout, problem.layout.box
    can_vanish = (low <= 0) & (high >= 0)
    if among is None:
        found = problem.structure
        linear = (found.multipliers & found.drift) - found.diffusion - found.error
        chosen = layout.spread(entry in linear for entry in layout.entries)[layout.free]
        if not (chosen & can_vanish).any():
            raise ValueError(
                "No parameter simply multiplies a term of the drift, so say which may be zero: "
                f"`among` takes any of {listing(entry.name for entry in layout.estimated)}."
            )
        return chosen & can_vanish
    chosen = layout.chosen("among", among)
    if (excluded := layout.free[chosen & ~can_vanish]).size:
        raise ValueError(
            f"`among` names {layout.names[excluded[0]]!r}, whose bounds do not let it be zero."
        )
    return chosen


@hosted
def _select(problem: Problem, candidates: Any, error_rate: Scalar) -> Selection:
    max_steps, layout = problem.options.max_steps, problem.layout
    if chooses_lam(problem.likelihood):
        problem = with_chosen_lam(problem, max_steps)
    scaled = problem.scaled()
    threshold = chi2_1_threshold(stop_gradient(error_rate) / candidates.sum())
    constant: tuple[Problem, Scaled] = stop_gradient((problem, scaled))
    full, unsure = maximum(*constant, max_steps)
    ascent, kept, statistics = _pruned(*constant, full, candidates, threshold)
    # A box of no width holds the dropped entries still, whatever the data do.
    box: Any = tuple(xp.where(kept, side, 0) for side in layout.box)
    ascent = differentiable(scaled.objective, ascent, box)
    fit = conclude(
        problem, scaled, ascent, problem.options.cov, "maximum", unsure=unsure, kept=kept
    )
    both = xp.outer(kept, kept)
    fields = {field.name: getattr(fit, field.name) for field in dataclasses.fields(Fit)}
    fields["information"] = xp.where(both, fit.information, xp.eye(len(kept)))
    fields["outer"] = xp.where(both, fit.outer, 0)
    return Selection(
        **fields,
        support=~layout.embed(~kept),
        candidates=layout.embed(candidates),
        statistics=layout.embed(xp.where(candidates, statistics, 0)),
        threshold=threshold,
        error_rate=error_rate,
    )


def _pruned(
    problem: Problem, scaled: Scaled, full: Ascent, candidates: Mask, threshold: Scalar
) -> tuple[Ascent, Mask, Vector]:
    """The maximum over the entries that are kept, those entries, and every entry's statistic."""
    objective, box, roles = scaled.objective, problem.layout.box, Roles(*problem.roles())
    everything, max_steps = xp.ones_like(candidates), problem.options.max_steps

    def derivatives_at(ascent: Ascent) -> Derivatives:
        if problem.options.cov != "hac":
            return ascent.derivatives
        outer = dependent_outer(problem, scaled.terms.likelihood, ascent.theta)
        return ascent.derivatives._replace(outer=outer)

    def refit(start: Vector, kept: Mask) -> Ascent:
        stages = [exactly(objective, max_steps, everything)]
        if objective.has_scoring:
            stages = from_afar(objective, roles, max_steps)[1:]
        stages = [stage._replace(movable=kept) for stage in stages]
        start, fallback = (xp.where(kept, xp.clip(x, *box), 0) for x in (start, full.theta))
        ascent = maximise(objective, start, box, stages, roles, fallback)
        return ascent._replace(to_verify=full.to_verify)

    def advance(state: _Round) -> _Round:
        ascent = refit(state.ascent.theta, state.kept)
        statistics = _statistics(ascent.theta, derivatives_at(ascent), state.kept, box)
        weak = xp.where(candidates & state.kept, statistics, xp.inf)
        strong = xp.where(state.kept | state.restored, 0, statistics)
        drops, restores = weak.min() < threshold, strong.max() > threshold
        moves = (drops | restores) & ascent.verdict.converged
        moved = moves & (xp.arange(len(weak)) == xp.where(drops, weak.argmin(), strong.argmax()))
        restored = state.restored | (moved & ~state.kept)
        return _Round(ascent, state.kept ^ moved, restored, statistics, ~moves)

    at = derivatives_at(full)
    held = held_by_bound(full.theta, at.gradient, box)
    inverse = (curvature := Curvature.of(full.derivatives, ~held)).inverse()
    # Without a regular maximum there is nothing to test, and the full fit's status says why.
    sound = full.verdict.converged & ~(curvature.undetermined & candidates).any()
    sound &= ~scaled.has_collapsed(full.theta)
    kept, start = stepwise(full.theta, inverse @ at.outer @ inverse, candidates & sound, threshold)
    kept &= ~(candidates & sound & (full.theta == 0))
    first = full._replace(theta=choose(sound, start, full.theta))
    state = _Round(first, kept, ~everything, xp.zeros_like(start), ~sound)
    state = while_loop(lambda state: ~state.done, advance, state)
    return state.ascent, state.kept, state.statistics


def _statistics(theta: Vector, at: Derivatives, kept: Mask, box: Box) -> Vector:
    """Wald's for each entry that is kept; and for each other, that of its efficient score."""
    held = held_by_bound(theta, at.gradient, box)
    inverse = Curvature.of(at, kept & ~held).inverse()
    # Each column is the combination of the scores that tests one entry.
    tests = xp.where(kept[None], inverse, xp.eye(len(theta)) - inverse @ at.information)
    sizes, variances = xp.where(kept, theta, at.gradient @ tests), (at.outer @ tests * tests).sum(0)
    untested = xp.where(held & (theta != 0), xp.inf, 0)
    return xp.where(~held & (variances > 0), sizes**2 / variances, untested)


def _in_words(fit: Selection, states: list[str]) -> Selection:
    """With its equation, and with the dropped entries fixed, as any other fit would have them."""
    problem, host = fit.context, jax.device_get(fit)
    assert problem is not None
    labels, layout = terms(problem, states), problem.layout
    unknown = np.flatnonzero(np.isinf(host.cov.diagonal()) & host.candidates)
    if unknown.size and host.support.all() and host.status == Status.NOT_IDENTIFIED:
        raise ValueError(_collinear([(layout.names[i], labels[i]) for i in unknown]))
    kept, values = np.ix_(*[host.support[layout.free]] * 2), layout.split(host.theta)
    layout = layout.holding(~host.support)
    fixed = {entry.name: values[entry.name] for entry in layout.entries if entry.fixed}
    init = {e.name: values[e.name] for e in layout.estimated}
    return with_fields(
        fit,
        layout=layout,
        information=jax.device_put(host.information[kept]),
        outer=jax.device_put(host.outer[kept]),
        equation=None
        if Status(host.status.item()).failed
        else equation(problem, host.theta, states),
        terms=labels,
        _problem=Attachment(with_fields(problem, layout=layout, fixed=fixed, init=init)),
    )


def _collinear(entries: list[tuple[str, str]]) -> str:
    names = [f"{name} ({term})" if term else name for name, term in entries]
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    precision = "" if float_dtype() == np.float64 else f" Or add at the top: {X64_LINE}"
    return (
        f"These terms are collinear on this path, so the data cannot choose among them: "
        f"{', '.join(names[:_MOST_NAMED])}{more}. Leave one out, or hold it at 0 with `fixed`. If "
        f"they are powers, lower the degree or subtract the mean from the data.{precision}"
    )
