"""What a built-in study is made of."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxtyping import PRNGKeyArray

from .._reports.summary import Summary
from .._studies.study import Study, study


@dataclass
class Run:
    """The options of one `jaxsde study` command."""

    paths: int
    key: PRNGKeyArray
    checkpoints: Path | None = None
    _studies: int = 0

    def study(
        self, trial: Callable[..., Any], truth: Any = None, paths: int | None = None
    ) -> Study:
        """The design's next study, with a checkpoint of its own."""
        self._studies += 1
        folder = self.checkpoints
        checkpoint = None if folder is None else folder / f"study-{self._studies}.npz"
        return study(trial, paths or self.paths, key=self.key, truth=truth, checkpoint=checkpoint)


@dataclass(frozen=True)
class Design:
    """A line of help, and the function that runs the study."""

    summary: str
    run: Callable[[Run], Summary]
