"""What a built-in study is made of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from jaxtyping import PRNGKeyArray

import jaxsde as js


class Table(NamedTuple):
    """What a study found, in plain values."""

    title: str
    facts: Sequence[tuple[str, str]]
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    notes: Sequence[str]


@dataclass
class Run:
    """The options of one `jaxsde study` command."""

    paths: int
    key: PRNGKeyArray
    checkpoints: Path | None = None
    _studies: int = 0

    def study(
        self, trial: Callable[..., Any], truth: Any = None, paths: int | None = None
    ) -> js.Study:
        """The design's next study, with a checkpoint of its own."""
        self._studies += 1
        folder = self.checkpoints
        checkpoint = None if folder is None else folder / f"study-{self._studies}.npz"
        return js.study(
            trial, paths or self.paths, key=self.key, truth=truth, checkpoint=checkpoint
        )


@dataclass(frozen=True)
class Design:
    """A line of help, and the function that runs the study."""

    summary: str
    run: Callable[[Run], Table]
