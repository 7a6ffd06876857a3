"""One fit for each of many series."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from .._compiler.checks import is_concrete
from .._compiler.compiled import compiled
from .._compiler.devices import has_accelerator
from .._compiler.trees import with_fields
from .._data.finding import Finding, caution
from .._data.host import Attachment, announce, findings_of
from .._data.notes import digest
from .._data.path import Path, as_path
from .._diagnostics.fitted import Fitted, scheme_of
from .._diagnostics.probe import Probe, probe
from .._diagnostics.review import review_each
from .._estimation.fit import fit
from .._inference.result import Fit
from .._input.limit import check_series_count
from .._likelihoods.base import Likelihood
from .._likelihoods.gaussian import GAUSSIAN
from .._likelihoods.pairing import as_meant
from .._model.random import refuse_population
from .._model.sde import SDE
from .._model.status import Status
from .._objective.problem import Problem
from .._objective.spec import Options, Spec
from .batched import batched
from .fits import Context, Fits
from .padding import rounds, stacked
from .placement import uncommitted
from .progress import progress_bar
from .refusals import after_fitting, before_fitting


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
    refuse_population(model, "`fit_each`", "Use js.fit, and then fit.effects().")
    if not is_concrete(model, likelihood, options, each):
        raise ValueError("`fit_each` is for known data. Under jit or grad, map js.fit with vmap.")

    (model, likelihood, options), _ = uncommitted((model, likelihood, options))
    given = {name: options[name] for name in Options._fields if options.get(name) is not None}
    start = options.get("init"), options.get("fixed")
    build = partial(_problem, model, likelihood, *start, Options(**given))
    with progress_bar(len(each), "series", progress) as bar:
        example, refusals = before_fitting(each, build)
        # With none to fit, one still runs: it gives the result its shape, or finds a wrong option.
        chosen = np.array([row for row in range(len(each)) if row not in refusals] or [0])
        bar.update(len(each) - len(chosen))
        batch: Any = None
        findings: dict[int, list[Finding]] = {}
        first = each[chosen[0]]
        columns = sum(x.size for x in jax.tree.leaves((first.y, first.covariates))) // len(first.t)
        for members, size, length in rounds([len(each[row].dt) for row in chosen], columns):
            rows, some = chosen[members].tolist(), [each[row] for row in chosen[members]]
            stack = stacked(some, size, length)
            fitted, probes = jax.device_get(_fit_round(model, likelihood, options, stack))
            batch = batch or _blank(fitted, each)
            if example is not None:
                for whole, part in zip(*map(jax.tree.leaves, (batch, fitted)), strict=True):
                    whole[rows] = part[: len(rows)]
                findings |= zip(rows, _findings(fitted, probes, stack, example, some), strict=True)
            bar.update(len(rows))
    refusals |= after_fitting(batch, each, build, refusals)
    for figures in batch.theta, batch.cov, batch.loglik:
        if figures is not None:
            figures[list(refusals)] = np.nan
    findings |= {row: [caution(reason)] for row, reason in refusals.items()}
    context = Context(build, example, each, refusals, [findings[row] for row in range(len(each))])
    fits = Fits(
        **{field.name: getattr(batch, field.name) for field in dataclasses.fields(Fit)},
        series=tuple(named),
        warnings=tuple(tuple(map(str, own)) for own in context.findings),
        notes=tuple(digest({name: path.origin.notes for name, path in named.items()})),
        _context=Attachment(context),
    )
    announce(fits)
    return fits


def _problem(
    model: SDE, likelihood: Likelihood, init: Any, fixed: Any, options: Options, path: Path
) -> Problem:
    return Problem.build(model, path, likelihood, init, fixed, options, allow_auto=True)


@compiled
def _fit_round(
    model: SDE, likelihood: Likelihood, options: dict[str, Any], paths: Path
) -> tuple[Fit, Probe]:
    spec = Spec(model, as_meant(model, likelihood), {})

    def of_path(path: Path) -> tuple[Fit, Probe]:
        found = fit(model, path, likelihood, **options)
        return found, probe(Fitted.on(spec, path, found))

    # In a chunk, every path would take as many steps as one that has no maximum.
    return batched(of_path, chunk=None if has_accelerator() else 1)(paths)


def _findings(
    fitted: Fit, probes: Probe, stack: Path, example: Problem, paths: list[Path]
) -> Iterator[list[Finding]]:
    leaves, structure = jax.tree.flatten(fitted)

    def one(place: int) -> Fit:
        found = jax.tree.unflatten(structure, [leaf[place, ...] for leaf in leaves])
        return with_fields(found, _problem=Attachment(with_fields(example, path=paths[place])))

    probes, stack, used = jax.tree.map(lambda x: x[: len(paths)], (probes, stack, fitted))
    scheme = scheme_of(spec := example.spec, example.layout, example.path)
    for place, review in enumerate(review_each(probes, stack, used, spec, scheme)):
        (found := one(place)).remembered("review", lambda review=review: review)  # type: ignore[misc]
        yield findings_of(found)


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
