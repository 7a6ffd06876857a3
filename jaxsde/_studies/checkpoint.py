"""Keeping a study's work on disk, so that it can resume."""

import os
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from .._storage.archive import read_archive, write_archive
from .fingerprint import fingerprint
from .outcomes import Outcomes

_SECONDS_BETWEEN_WRITES = 2.0
_CLASSES = {"Outcomes": Outcomes}


class Checkpoint:
    """One file, replaced whole. With several hosts it must be on a shared file system."""

    def __init__(
        self, file: str | os.PathLike[str] | None, trial: Any, key: PRNGKeyArray, level: float
    ) -> None:
        self.file = None if file is None else Path(file)
        self.identity = {"key": jax.random.key_data(key).tolist(), "level": level}
        self.program = {} if file is None else fingerprint(trial, key)
        self.written = -np.inf

    def resume(self, first: tuple[Outcomes, ...]) -> tuple[Outcomes, ...]:
        """The stored outcomes, or else `first`: those of the first paths, just computed.

        A study is known by its program and by those results. After an upgrade, which changes the
        program, it is known by the results alone.
        """
        outcomes = first
        if self.file is not None and self.file.exists():
            stored = read_archive(self.file, _CLASSES)
            if difference := self._difference(stored, first):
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

    def write(self, outcomes: tuple[Outcomes, ...]) -> None:
        if self.file is not None and jax.process_index() == 0:
            self.file.parent.mkdir(parents=True, exist_ok=True)
            content = {"identity": self.identity, "program": self.program, "outcomes": outcomes}
            write_archive(self.file, content, _CLASSES)
        self.written = time.monotonic()

    def _difference(self, stored: object, first: tuple[Outcomes, ...]) -> str | None:
        if not isinstance(stored, dict) or "outcomes" not in stored:
            return "it holds something else"
        if stored["identity"] != self.identity:
            return "its key or level differs"
        if len({jax.tree.structure(each) for each in (stored["outcomes"], first)}) > 1:
            return "it has other estimators or parameters"
        if any(stored["program"].get(k, digest) != digest for k, digest in self.program.items()):
            return "its trial computes something else"
        pairs = zip(jax.tree.leaves(stored["outcomes"]), jax.tree.leaves(first), strict=True)
        return (
            None if all(_agree(*pair) for pair in pairs) else "its first paths gave other results"
        )


def _agree(old: np.ndarray, new: np.ndarray) -> bool:
    """To rounding, on nine paths in ten: rounding can send a failed fit or a chain anywhere."""
    count = min(len(old), len(new))
    tolerance = 1e-3 if new.dtype == np.float32 else 1e-7
    close = np.isclose(old[:count], new[:count], rtol=tolerance, atol=0, equal_nan=True)
    return old.dtype == new.dtype and close.reshape(count, -1).all(1).mean() >= 0.9
