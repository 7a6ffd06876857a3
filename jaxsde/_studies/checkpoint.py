"""Keeping a study's work on disk, so that it can resume."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from .._storage.archive import read_archive, write_archive
from .fingerprint import VERSIONS, fingerprint, is_same
from .first_fingerprint import contradicts
from .outcomes import Outcomes, outcomes_of
from .recheck import Results, first_paths_agree, telling_paths_agree

_SECONDS_BETWEEN_WRITES = 2.0
_CLASSES = {"Outcomes": Outcomes}


class Checkpoint:
    """One file, replaced whole. With several hosts it must be on a shared file system."""

    def __init__(
        self, file: str | os.PathLike[str] | None, trial: Any, key: PRNGKeyArray, level: float
    ) -> None:
        self.file = None if file is None else Path(file)
        self.identity = {"key": jax.random.key_data(key).tolist(), "level": level}
        self.trial, self.key, self.program = trial, key, {}
        if file is not None:
            typed = jax.random.wrap_key_data(
                jax.random.key_data(key), impl=jax.random.key_impl(key)
            )
            self.program[VERSIONS] = fingerprint(lambda key: outcomes_of(trial(key), level), typed)
        self.written = -np.inf

    def resume(self, first: Results, run_round: Callable[[int], Results]) -> Results:
        """The stored outcomes, or else `first`: those of the first paths, just computed.

        A study is known by its program and by those results. Where the program cannot settle it,
        as after an upgrade, `run_round` computes more paths to compare.
        """
        outcomes = first
        if self.file is not None and self.file.exists():
            stored = read_archive(self.file, _CLASSES)
            if difference := self._difference(stored, first, run_round):
                raise ValueError(
                    f"{self.file} is not a checkpoint of this study: {difference}. It was left as "
                    "it is; name another file, or delete it."
                )
            outcomes = max(stored["outcomes"], first, key=lambda each: len(each[0].status))
        if self.file is not None and jax.process_count() > 1:
            from jax.experimental.multihost_utils import assert_equal

            assert_equal(len(outcomes[0].status), "The hosts see different checkpoints.")
        return outcomes

    def is_due(self) -> bool:
        return self.file is not None and time.monotonic() - self.written > _SECONDS_BETWEEN_WRITES

    def write(self, outcomes: Results) -> None:
        if self.file is not None and jax.process_index() == 0:
            self.file.parent.mkdir(parents=True, exist_ok=True)
            content = {"identity": self.identity, "program": self.program, "outcomes": outcomes}
            write_archive(self.file, content, _CLASSES)
        self.written = time.monotonic()

    def _difference(
        self, stored: object, first: Results, run_round: Callable[[int], Results]
    ) -> str | None:
        if not isinstance(stored, dict) or "outcomes" not in stored:
            return "it holds something else"
        if stored["identity"] != self.identity:
            return "its key or level differs"
        if len({jax.tree.structure(each) for each in (stored["outcomes"], first)}) > 1:
            return "it has other estimators, parameters or settings"
        old = stored["program"].get(VERSIONS)
        same = None if old is None else is_same(old, self.program[VERSIONS])
        if same is False or contradicts(stored["program"], self.trial, self.key):
            return "its trial computes something else"
        if not first_paths_agree(stored["outcomes"], first):
            return "its first paths gave other results"

        def again(start: int) -> Results:
            return run_round(start) if start else first

        if not (same or telling_paths_agree(stored["outcomes"], again, len(first[0].status))):
            return "some of its paths gave other results"
        return None
