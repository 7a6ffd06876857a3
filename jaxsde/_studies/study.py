"""Running a trial on many random paths."""

import math
import os
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from .._numerics.checks import check_between, check_count, check_key
from .batched import batched
from .checkpoint import Checkpoint
from .outcomes import Outcomes, joined, outcomes_of
from .progress import progress_bar
from .result import Study, true_values
from .reuse import compile_if_new

# Paths that each device takes between looks at the progress bar and the checkpoint.
_CPU_ROUND, _ACCELERATOR_ROUND = 32, 2048


def study(
    trial: Callable[[PRNGKeyArray], Any],
    n_paths: int,
    *,
    key: PRNGKeyArray,
    truth: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    level: float = 0.95,
    chunk: int | None = None,
    progress: bool | None = None,
) -> Study:
    """Run `trial` on `n_paths` keys, on all devices, keeping only each result's figures.

    Path `i` gets `jax.random.fold_in(key, i)`, so it does not depend on the number of paths,
    the chunk size or the devices.

    Args:
        trial: A function of a key that returns a `Fit`, a `Posterior`, a `Curve`, an array, or a
            dict of them. Each call traces it, and compiles it only if it has changed.
        truth: True values: a dict by parameter, a number or array, or for a curve a function.
            For a dict of results it may also be a dict of those, by label.
        checkpoint: A file that holds the work so far. The same call resumes from it, and may
            ask for more paths; another study is refused.
        level: Of the intervals of fits and posteriors.
        chunk: As for `batched`.
        progress: Whether to show a bar on standard error; by default, once a run proves long.

    Example:
        >>> result = js.study(jax.random.normal, 1000, key=jax.random.key(0), truth=0.0)
        >>> round(float(result.table().loc["value", "rmse"]), 1)
        1.0
    """
    n_paths = check_count("n_paths", n_paths)
    check_key(key)
    check_between("level", level, 0, 1)
    if not callable(trial):
        raise TypeError(f"`trial` must be a function of a key; got {type(trial).__name__}.")
    key_data = np.asarray(jax.random.key_data(key))
    size = _round_size(n_paths)

    def of_round(key_data: Array, first: Array) -> tuple[Outcomes, ...]:
        def of_path(index: Array) -> tuple[Outcomes, ...]:
            base = jax.random.wrap_key_data(key_data, impl=jax.random.key_impl(key))
            return outcomes_of(trial(jax.random.fold_in(base, index)), level)

        return batched(of_path, chunk=chunk)(first + np.arange(size, dtype=np.uint32))

    run = compile_if_new(of_round, key_data, np.uint32(0))

    def run_round(first: int) -> tuple[Outcomes, ...]:
        return jax.device_get(run(key_data, np.uint32(first)))

    with progress_bar(n_paths, "path", progress) as bar:
        parts = [run_round(0)]
        for each in parts[0]:
            true_values(truth, each, [other.label for other in parts[0]])
        store = Checkpoint(checkpoint, trial, key, level)
        parts = [store.resume(parts[0], run_round)]
        done = len(parts[0][0].status)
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
    labels = [each.label for each in outcomes]
    return Study(outcomes, tuple(true_values(truth, each, labels) for each in outcomes), level)


def _round_size(n_paths: int) -> int:
    devices = jax.device_count()
    most = devices * (_CPU_ROUND if jax.default_backend() == "cpu" else _ACCELERATOR_ROUND)
    return devices * math.ceil(n_paths / math.ceil(n_paths / most) / devices)
