"""Whether the series of a pooled fit differ, in which parameter, and what harm that does.

If they are alike, a step's score is not foretold by the earlier ones of its series. The test is of
the sum of their products: the score for a spread at zero (Cox, 1983; Chesher, 1984), which needs no
normal steps.
"""

from functools import partial
from statistics import NormalDist
from typing import Any

import numpy as np

from .._compiler.hosted import hosted
from .._data.finding import HARMFUL_SHIFT, HARMFUL_WIDENING, Cause, Finding
from .._inference.hac import row_scores
from .._inference.result import Estimate
from .._likelihoods.power import chooses_lam
from .._objective.problem import Problem
from .cures import SERIES, random_in
from .wording import rounded

_LEVEL = 0.025  # over all the parameters
_MOST_PARAMETERS, _MOST_SCORES, _NAMED = 50, 5 * 10**7, 2


def series_differ(fit: Estimate) -> Finding | None:
    """For a pooled fit that knows its data. Its `parameters` are those that differ."""
    problem = fit.context
    if problem is None or problem.path.series is None or fit.cov is None:
        return None
    is_large = problem.size > _MOST_PARAMETERS or problem.size * len(problem.path.t) > _MOST_SCORES
    if is_large or not problem.likelihood.is_local:
        return None
    if chooses_lam(problem.likelihood):
        problem = problem.at_lam(fit.settings["lam"])
    layout, theta = fit.layout, np.asarray(fit.theta)[fit.layout.free]
    scores, counted, *ends = _scores(problem, theta)
    owners = np.asarray(problem.path.series)[: len(scores)][counted]
    with np.errstate(all="ignore"):
        scores = scores[counted].astype(float)
        scores /= np.abs(scores).max(0, keepdims=True)
        inside = (layout.box[0] < theta) & (theta < layout.box[1]) & np.isfinite(scores).all(0)
        if not inside.any() or owners[0] == owners[-1]:
            return None
        in_scale, is_level = (role[inside] for role in problem.roles())
        ends = [x.reshape(len(x), -1)[counted].astype(float) for x in ends]
        evidence = _Scores(scores[:, inside], owners, ends, is_level)
        if not (chosen := _differing(evidence, in_scale, is_level)):
            return None
        shifts, widening = np.zeros(len(theta)), np.ones(len(theta))
        # Noise that differs biases nothing: the pooled variance is still the mean of the series'.
        shifts[inside] = evidence.shifts([k for k in chosen if not in_scale[evidence.tested[k]]])
        if getattr(fit, "cov_type", None) != "series":
            widening[inside] = evidence.widening()
    names = np.array(fit.names)[layout.free]
    finding = Finding(
        Cause.SERIES_DIFFER,
        measure=float(evidence.statistics([]).max()),
        shifts=np.nan_to_num(shifts),
        widening=np.nan_to_num(widening, nan=1),
        parameters=tuple(names[inside][evidence.tested[chosen]].tolist()),
    )
    return _worded(finding, problem, names)


@partial(hosted, stay=True)
def _scores(problem: Problem, theta: Any) -> tuple[Any, ...]:
    rows = problem.rows
    return *row_scores(problem, problem.likelihood, theta), rows.y, rows.dy


class _Scores:
    """The steps' scores, and each one's product with the sum of those before it in its series.

    A level has a second such product, which counts the first value as if it were stationary. Short
    series that are so would otherwise show little.

    Attributes:
        tested: The parameter of each product.
    """

    def __init__(
        self, scores: np.ndarray, owners: np.ndarray, ends: Any, is_level: np.ndarray
    ) -> None:
        self.size, levels = scores.shape[1], np.flatnonzero(is_level)
        self.tested = np.append(np.arange(self.size), levels)
        scores = scores - scores.mean(0)  # a posterior's mean is not quite the maximum
        starts = np.flatnonzero(np.diff(owners, prepend=-1))
        lengths = np.diff(starts, append=len(scores))
        self.sums, before = np.add.reduceat(scores, starts), scores.cumsum(0) - scores
        before -= np.repeat(before[starts], lengths, 0)
        first = np.repeat(_of_first_values(scores[:, levels], ends, starts), lengths, 0)
        products = scores * before, scores[:, levels] * (before[:, levels] + first)
        columns = np.concatenate([scores, *products], 1)
        self.units = np.sqrt(np.einsum("ij,ij->j", columns, columns))
        columns /= np.where(self.units > 0, self.units, 1)
        self.gram, self.totals = columns.T @ columns, columns.sum(0)

    def statistics(self, chosen: list[int]) -> np.ndarray:
        """Standard normal for each spread that is zero, given the parameters and those chosen."""
        known = [*range(self.size), *(self.size + k for k in chosen)]
        slopes = self._inverse(known) @ self.gram[known]
        variances = self.gram.diagonal() - (slopes * self.gram[known]).sum(0)
        variances = np.where(variances > 1e-8, variances, np.inf)
        return ((self.totals - self.totals[known] @ slopes) / np.sqrt(variances))[self.size :]

    def shifts(self, chosen: list[int]) -> np.ndarray:
        """By one scoring step towards the model in which those parameters are random."""
        known = [*range(self.size), *(self.size + k for k in chosen)]
        step = (self._inverse(known) @ self.totals[known])[: self.size]
        return -step / np.sqrt(self._inverse(known[: self.size]).diagonal())

    def widening(self) -> np.ndarray:
        """The clustered standard errors over the plain ones."""
        inverse, count = self._inverse([*range(self.size)]), len(self.sums)
        moves = self.sums / self.units[None, : self.size] @ inverse
        return np.sqrt((moves**2).sum(0) * count / (count - 1) / inverse.diagonal())

    def _inverse(self, known: list[int]) -> np.ndarray:
        return np.linalg.pinv(self.gram[np.ix_(known, known)], 1e-10, hermitian=True)


def _of_first_values(scores: np.ndarray, ends: Any, starts: np.ndarray) -> np.ndarray:
    """A level's score in a stationary linear model, from how a step's score follows its ends."""
    y, dy = ends
    x = np.nan_to_num(np.concatenate([y - np.nanmean(y, 0), dy], 1))
    gram = x.T @ x
    sizes = np.where(gram.diagonal() > 0, gram.diagonal(), 1)[:, None] ** -0.5
    slopes = sizes * np.linalg.pinv(gram * sizes * sizes.T) @ (sizes * (x.T @ scores))
    (by_level, by_move), first = np.split(slopes, 2), x[starts, : y.shape[1]]
    return (first - first.mean(0)) @ (2 * by_move - by_level)


def _differing(scores: _Scores, in_scale: np.ndarray, is_level: np.ndarray) -> list[int]:
    """The products that show it: at most one of the drift and one of the noise.

    Levels that differ make the rates seem to, but not the other way round. So a level comes first.
    """
    in_scale, is_level = in_scale[scores.tested], is_level[scores.tested]
    chosen: list[int] = []
    threshold, left = NormalDist().inv_cdf(1 - _LEVEL / len(is_level)), np.ones_like(is_level)
    while (found := left & ((statistics := scores.statistics(chosen)) > threshold)).any():
        found &= is_level if (found & is_level).any() else True
        chosen.append(best := int(np.where(found, statistics, 0).argmax()))
        left &= in_scale != in_scale[best]
    return chosen


def _worded(finding: Finding, problem: Problem, names: np.ndarray) -> Finding:
    assert finding.shifts is not None and finding.widening is not None
    shifts, widening, model = finding.shifts, finding.widening, problem.model
    biased = [k for k in np.argsort(-np.abs(shifts))[:_NAMED] if abs(shifts[k]) > HARMFUL_SHIFT]
    narrow = [k for k in np.argsort(-widening)[:_NAMED] if widening[k] > HARMFUL_WIDENING]
    harms = [
        f"{names[k]} is too {'high' if shifts[k] > 0 else 'low'} by about "
        f"{rounded(abs(shifts[k]))} standard errors"
        for k in biased
    ]
    harms += [
        f"the standard error of {names[k]} is {rounded(widening[k])} times too small"
        for k in narrow
    ]
    cure = f"Give each series its own: {random_in(finding.parameters)}."
    if not problem.likelihood.is_density:
        cure += " That needs the Gaussian likelihood."
    if narrow:
        rest = ", but not the bias" if biased else ""
        cure += f" The option {SERIES}, mends the standard errors{rest}."
    return finding._replace(
        text=f"The series differ in {' and '.join(finding.parameters)}, which this fit"
        f"{f' of {model.name}' if model.name else ''} takes to be the same in all.",
        harm=f"So {', and '.join(harms)}." if harms else "",
        cure=cure,
    )
