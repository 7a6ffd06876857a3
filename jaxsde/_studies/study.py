"""Running a trial on many random paths."""

import dataclasses
import functools
import math
import os
import sys
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from .._compiler.checks import check_between, check_count, check_key, check_product
from .._compiler.devices import has_accelerator, knowing_the_device
from .batched import MAX_PATHS, batched, chunk_for
from .checkpoint import Checkpoint
from .grid import Group, Point, check_accepts, grouped, points_of, traced_values, truth_at
from .outcomes import joined, outcomes_of
from .progress import progress_bar
from .recheck import Results
from .result import Study, true_values
from .reuse import compile_if_new

# Paths that each device takes between looks at the progress bar and the checkpoint, at least.
_SMALLEST_ROUND = 32


def study(
    trial: Callable[..., Any],
    n_paths: int,
    *,
    key: PRNGKeyArray,
    grid: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    truth: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    level: float = 0.95,
    chunk: int | None = None,
    progress: bool | None = None,
) -> Study:
    """Run `trial` on `n_paths` keys, on all devices, keeping only each result's figures.

    Path `i` gets `jax.random.fold_in(key, i)`, so it does not depend on the number of paths,
    the chunk size or the devices, and is the same at every point of a grid.

    Args:
        trial: A function of a key that returns a `Fit`, a `Posterior`, a `Curve`, an `Estimate`,
            a test (from `wald`, or a `Test`), an array, or a dict of them. Each call traces it,
            and compiles it only if it has changed.
        n_paths: At most 100 million, over all the points of the grid.
        grid: The values of some settings, such as `{"n": [500, 5000], "lam": [0.1, 0.5]}`. Each
            combination is run, as `trial(key, n=..., lam=...)`. Values that are neither numbers
            nor text go in a dict by name. A list of such grids runs them all. Numbers share one
            compilation, unless the trial needs their values, as it does for a length.
        truth: True values: a dict by parameter, a number or array, or for a curve a function.
            For a dict of results it may also be a dict of those, by label. With a grid it may
            be a function of some settings, by name, that gives any of these.
        checkpoint: A file that holds the work so far. The same call resumes from it, and may
            ask for more paths; another study is refused.
        level: Of intervals. Tests reject at `1 − level`.
        chunk: As for `batched`.
        progress: Whether to show a bar on standard error; by default, once a run proves long.

    Example:
        >>> result = js.study(jax.random.normal, 1000, key=jax.random.key(0), truth=0.0)
        >>> round(float(result.table().loc["value", "rmse"]), 1)
        1.0
        >>> def trial(key, n):
        ...     return jax.random.normal(key, (n,)).mean()
        >>> result = js.study(trial, 1000, key=jax.random.key(0), grid={"n": [4, 100]})
        >>> result.table()["sd"].round(1).tolist()
        [0.5, 0.1]
    """
    n_paths = check_count("n_paths", n_paths, most=MAX_PATHS)
    chunk = None if chunk is None else check_count("chunk", chunk, most=MAX_PATHS)
    check_key(key)
    check_between("level", level, 0, 1)
    if not callable(trial):
        raise TypeError(f"`trial` must be a function of a key; got {type(trial).__name__}.")
    points = points_of(grid)
    check_product({"`n_paths`": n_paths, "the points of `grid`": len(points)}, MAX_PATHS)
    if grid is not None:
        check_accepts(trial, points[0])
    groups = grouped(points, lambda values: outcomes_of(trial(key, **values), level))
    size = _round_size(n_paths, chunk or _filling_chunk(trial, key, points, groups))
    runs: dict[int, Callable[[int], Results]] = {}
    for traced, members in groups:
        some = [points[member] for member in members]
        runs |= zip(members, _compiled(trial, key, some, traced, size, level, chunk), strict=True)

    def run_round(first: int) -> Results:
        return tuple(each for index in range(len(points)) for each in runs[index](first))

    def every_program(key: PRNGKeyArray) -> dict[int, Any]:
        return {members[0]: trial(key, **points[members[0]].values) for _, members in groups}

    with progress_bar(n_paths, "path", progress) as bar:
        parts = [run_round(0)]
        _truths(truth, parts[0], points)
        store = Checkpoint(checkpoint, trial if grid is None else every_program, key, level)
        parts = [store.resume(parts[0], run_round)]
        done = len(parts[0][0].status)
        if done > size and not bar.disable:
            bar.write(f"Resumed with {min(done, n_paths):,} paths from {checkpoint}.", sys.stderr)
        bar.update(min(done, n_paths))
        while done < n_paths:
            if store.is_due():
                parts = [joined(parts)]
                store.write(parts[0])
            parts.append(run_round(done))
            bar.update(min(size, n_paths - done))
            done += size
    parts = [joined(parts)]
    store.write(parts[0])
    outcomes = jax.tree.map(lambda x: x[:n_paths], parts[0])
    return Study(outcomes, _truths(truth, outcomes, points), level)


def _compiled(
    trial: Callable[..., Any],
    key: PRNGKeyArray,
    points: list[Point],
    traced: tuple[str, ...],
    size: int,
    level: float,
    chunk: int | None,
) -> list[Callable[[int], Results]]:
    """For each point, a function from the first path of a round to the round's outcomes."""
    key_data, numbers = np.asarray(jax.random.key_data(key)), traced_values(points, traced)

    def of_round(key_data: Array, first: Array, numbers: dict[str, Array]) -> Results:
        def of_path(index: Array) -> Results:
            base = jax.random.wrap_key_data(key_data, impl=jax.random.key_impl(key))
            found = trial(jax.random.fold_in(base, index), **points[0].values | numbers)
            return outcomes_of(found, level)

        return batched(of_path, chunk=chunk)(first + np.arange(size, dtype=np.uint32))

    program = compile_if_new(of_round, key_data, np.uint32(0), numbers[0])

    def run(point: Point, numbers: dict[str, Any], first: int) -> Results:
        found = jax.device_get(program(key_data, np.uint32(first), numbers))
        return tuple(dataclasses.replace(each, settings=point.shown) for each in found)

    return [functools.partial(run, *pair) for pair in zip(points, numbers, strict=True)]


def _truths(truth: Any, outcomes: Results, points: list[Point]) -> tuple[np.ndarray, ...]:
    at_point, labels = {point.shown: truth_at(truth, point) for point in points}, defaultdict(list)
    for each in outcomes:
        if not each.is_test:
            labels[each.settings].append(each.label)
    return tuple(true_values(at_point[x.settings], x, labels[x.settings]) for x in outcomes)


@knowing_the_device
def _filling_chunk(
    trial: Callable[..., Any], key: PRNGKeyArray, points: list[Point], groups: list[Group]
) -> int:
    """The paths of the largest trial that fill an accelerator's memory."""

    def of_point(point: Point) -> int:
        program = jax.make_jaxpr(lambda key: outcomes_of(trial(key, **point.values), 0.5))(key)
        return chunk_for(program, accelerator=True)

    return min(of_point(points[x.members[0]]) for x in groups) if has_accelerator() else 1


def _round_size(n_paths: int, chunk: int) -> int:
    devices = jax.device_count()
    most = devices * max(_SMALLEST_ROUND, chunk if has_accelerator() else 1)
    return devices * math.ceil(n_paths / math.ceil(n_paths / most) / devices)
