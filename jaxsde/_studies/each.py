"""One fit for each of many series."""

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from .._diagnostics.diagnose import Diagnostics, diagnose
from .._estimation.fit import fit
from .._estimation.not_finite import explain_not_finite
from .._estimation.problem import Problem
from .._estimation.result import Fit
from .._input.limit import check_series_count
from .._likelihoods.base import Likelihood
from .._likelihoods.gaussian import GAUSSIAN
from .._model.host import Attachment, announce
from .._model.notes import digest, with_notes
from .._model.path import Path, as_path
from .._model.sde import SDE
from .._model.status import Status
from .._numerics.checks import is_concrete
from .._numerics.trees import with_fields
from .batched import batched
from .fits import Fits, concerns
from .padding import rounds, stacked
from .progress import progress_bar

_MOST_EXPLAINED = 5  # objectives that are not finite: finding the row compiles for each length


def fit_each(
    model: SDE,
    paths: Mapping[Any, Path] | Sequence[Path],
    likelihood: Likelihood = GAUSSIAN,
    *,
    progress: bool | None = None,
    **options: Any,
) -> Fits:
    """Fit each path on its own, whatever their lengths, in batches and on all devices.

    Each series gets the estimate, status and warnings that `fit` gives it. One that `fit` would
    refuse gets a failed status and the reason, and touches no other. The limit is 100,000 series.

    Args:
        paths: A dict by name, as from `read_many` or `windows`; a list; or a batch of paths.
        progress: Whether to show a bar on standard error; by default, once a run proves long.
        **options: Those of `fit`, such as `init` and `fixed`, for every series.

    Example:
        >>> a, b = js.Path([0, 1, 2], [0.0, 3.0, 4.0]), js.Path([0, 1, 2, 4], [0.0, 1.0, 0.0, 2.0])
        >>> fits = js.fit_each(js.models.brownian(), {"a": a, "b": b})
        >>> fits.params["mu"].round(6).tolist(), int(fits["b"].n)
        ([2.0, 0.5], 3)
    """
    named = _by_name(paths)
    each = list(named.values())
    if not is_concrete(model, likelihood, options, each):
        raise ValueError("`fit_each` is for known data. Under jit or grad, map js.fit with vmap.")
    run = batched(eqx.Partial(_fit_and_check, model, likelihood, options))
    with progress_bar(len(each), "series", progress) as bar:
        problems, refusals = _screened(model, each, likelihood, options)
        warnings: list[tuple[str, ...]] = [
            (refusals[i],) if i in refusals else () for i in range(len(each))
        ]
        # With none to fit, one still runs: it gives the result its shape, or finds a wrong option.
        chosen = np.array([i for i in range(len(each)) if i not in refusals] or [0])
        bar.update(len(each) - len(chosen))
        batch = None
        for members, size, length in rounds([len(each[i].dt) for i in chosen]):
            rows = chosen[members]
            found = jax.device_get(run(stacked([each[i] for i in rows], size, length)))
            batch = batch or _blank(found[0], each)
            if rows[0] in refusals:
                break
            for whole, part in zip(*map(jax.tree.leaves, (batch, found[0])), strict=True):
                whole[rows] = part[: len(rows)]
            leaves, structure = jax.tree.flatten(found)
            for place, row in enumerate(rows):
                one, checks = jax.tree.unflatten(structure, [leaf[place, ...] for leaf in leaves])
                one = with_fields(one, _problem=Attachment(problems[row]))
                warnings[row] = tuple(concerns(one, checks))
            bar.update(len(rows))
    assert batch is not None
    for row in np.flatnonzero(batch.status == Status.NOT_FINITE)[:_MOST_EXPLAINED]:
        warnings[row] = _not_finite(problems[row], batch.theta[row])
    fits = Fits(
        **{field.name: getattr(batch, field.name) for field in dataclasses.fields(Fit)},
        series=tuple(named),
        warnings=tuple(warnings),
        notes=tuple(digest({name: path.origin.notes for name, path in named.items()})),
        _each=Attachment(problems),
    )
    announce(fits)
    return fits


def _fit_and_check(
    model: SDE, likelihood: Likelihood, options: dict[str, Any], path: Path
) -> tuple[Fit, Diagnostics]:
    found = fit(model, path, likelihood, **options)
    return found, diagnose(model, path, found)


def _by_name(paths: Any) -> dict[Any, Path]:
    if isinstance(paths, Path) and paths.t.ndim == 2 and is_concrete(paths):
        leaves, structure = jax.tree.flatten(jax.device_get(paths))
        paths = [jax.tree.unflatten(structure, row) for row in zip(*leaves, strict=True)]
    if not isinstance(paths, Mapping | list | tuple):
        raise TypeError(
            "`paths` must be a dict or a list of paths, as from js.read_many or js.windows; got "
            f"{type(paths).__name__}. For one path use js.fit."
        )
    check_series_count(len(paths))
    if not paths:
        raise ValueError("`paths` is empty.")
    pairs = paths.items() if isinstance(paths, Mapping) else enumerate(paths)
    return {k.item() if isinstance(k, np.number | np.str_) else k: as_path(x) for k, x in pairs}


def _screened(
    model: SDE, paths: list[Path], likelihood: Likelihood, options: dict[str, Any]
) -> tuple[list[Problem | None], dict[int, str]]:
    """Each path's problem, and by position the reasons for which `fit` would refuse some."""
    shapes = [
        (path.y.shape[1:], *sorted((k, x.shape[1:]) for k, x in path.covariates.items()))
        for path in paths
    ]
    usual = Counter(shapes).most_common(1)[0][0]
    init, fixed = options.get("init"), options.get("fixed")
    problems: list[Problem | None] = [None] * len(paths)
    refusals = {}
    for row, path in enumerate(paths):
        try:
            if shapes[row] != usual:
                raise ValueError("It has other states or covariates than the other series.")
            problems[row] = Problem.build(model, path, likelihood, init, fixed, allow_auto=True)
        except ValueError as error:
            refusals[row] = str(error)
    if sound := next((problem for problem in problems if problem is not None), None):
        for row, reason in refusals.items():
            problems[row] = with_fields(sound, path=with_notes(paths[row], [reason]))
    return problems, refusals


def _blank(example: Fit, paths: list[Path]) -> Fit:
    """A batch in which every series is refused, to be filled with those that are not."""

    def blank(leaf: np.ndarray) -> np.ndarray:
        return np.full(
            (len(paths), *leaf.shape[1:]), np.nan if leaf.dtype.kind == "f" else 0, leaf.dtype
        )

    batch = jax.tree.map(blank, example)
    batch.status[:] = Status.BAD_DATA
    batch.n[:] = [len(p.dt) if p.valid is None else np.count_nonzero(p.valid) for p in paths]
    return batch


def _not_finite(problem: Problem | None, theta: Any) -> tuple[str, ...]:
    try:
        if problem is not None:
            explain_not_finite(problem, jax.device_put(theta[problem.layout.free]))
    except ValueError as error:
        return (str(error),)
    return (Status.NOT_FINITE.message,)
