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
    figures: Path | None = None
    _studies: int = 0

    def study(
        self,
        trial: Callable[..., Any],
        truth: Any = None,
        paths: int | None = None,
        *,
        name: str | None = None,
        **options: Any,
    ) -> js.Study:
        """The design's next study, with a checkpoint of its own under `name` or its number."""
        self._studies += 1
        folder, name = self.checkpoints, name or f"study-{self._studies}"
        options["checkpoint"] = None if folder is None else folder / f"{name}.npz"
        return js.study(trial, paths or self.paths, key=self.key, truth=truth, **options)

    def draw(self, name: str, result: js.Study, **options: Any) -> None:
        """Keep a plot of the result, if figures were asked for."""
        if self.figures is not None:
            import matplotlib.pyplot as plt

            self.figures.mkdir(parents=True, exist_ok=True)
            figure = result.plot(**options)
            figure.savefig(self.figures / f"{name}.png", dpi=100)
            plt.close(figure)


@dataclass(frozen=True)
class Design:
    """A line of help, and the function that runs the study."""

    summary: str
    run: Callable[[Run], Table]
