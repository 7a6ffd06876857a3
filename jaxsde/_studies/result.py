"""The result of a study, and its table."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import numpy as np

from .._compiler.checks import check_between, check_choice, listing
from .._data.host import Presentable
from .._model.boxes import indexed
from .._storage.results import storable
from .figures import figures_of
from .latex import latex_table
from .outcomes import Outcomes


@storable
class Study(Presentable):
    """The outcomes of a Monte Carlo study. `.to_frame()` has every path's estimates.

    `.plot()` shows how the estimates are spread. `.plot(kind="qq")` sets the studentised errors
    against the normal law. `.plot(kind="bias", along="n")` draws a figure along a setting of the
    grid, and so do the kinds "rmse", "coverage", "mean", "sd", "median" and "robust_sd".
    `kind="power"` draws the share of paths on which each test rejects. The options are:

    - `parameters`: those to show. The name of an array stands for all its entries.
    - `by`: a setting, or "estimator", whose values each get a panel in place of a line.
    - `sharex`, `sharey`: whether panels have the same axis. Histograms share one by parameter.
    - `nominal`: whether to draw the nominal level, the truth or zero as a dashed line.
    - `alpha`: as for `.table()`.

    Example:
        >>> result = js.study(jax.random.uniform, 100, key=jax.random.key(0))
        >>> result.n_paths, result.to_frame()["estimate"].shape
        (100, (100,))
    """

    outcomes: tuple[Outcomes, ...]
    truths: tuple[np.ndarray, ...]
    level: float = eqx.field(static=True)

    @property
    def n_paths(self) -> int:
        """The number of paths."""
        return len(self.outcomes[0].status)

    @property
    def settings(self) -> dict[str, list[Any]]:
        """The values of each setting of the grid; empty if there was none."""
        found: dict[str, dict[Any, None]] = {}
        for each in self.outcomes:
            for name, value in each.settings:
                found.setdefault(name, {})[value] = None
        return {name: list(values) for name, values in found.items()}

    @property
    def levels(self) -> list[str]:
        """What tells the table's rows apart, besides the parameter."""
        names = [name for name, _ in self.outcomes[0].settings]
        labelled = any(each.label for each in self.outcomes)
        label = "result" if "estimator" in names else "estimator"
        return [*names, label] if labelled else names

    def key_of(self, each: Outcomes) -> tuple[Any, ...]:
        """The values of `.levels` for one of `.outcomes`."""
        return (*(value for _, value in each.settings), each.label)[: len(self.levels)]

    def select(self, **values: Any) -> "Study":
        """The part of the study with these settings or estimators: one value each, or a list."""
        levels, keys = self.levels, list(map(self.key_of, self.outcomes))
        kept = list(range(len(keys)))
        for name, wanted in values.items():
            if name not in levels:
                raise ValueError(f"`select` takes {listing(levels) or 'nothing'}; got {name!r}.")
            own = [key[levels.index(name)] for key in keys]
            wanted = list(wanted) if np.ndim(wanted) else [wanted]
            if absent := [x for x in wanted if not any(_is_close(x, y) for y in own)]:
                raise ValueError(f"{name} takes {list(dict.fromkeys(own))}; got {absent[0]!r}.")
            kept = [i for i in kept if any(_is_close(x, own[i]) for x in wanted)]
        if not kept:
            raise ValueError("No point of the grid has all those values.")
        outcomes, truths = [self.outcomes[i] for i in kept], [self.truths[i] for i in kept]
        return Study(tuple(outcomes), tuple(truths), self.level)

    def nominal_size(self, alpha: float | None = None) -> float | None:
        """The level at which tests reject: `alpha`, or else `1 − level`. None without tests."""
        if alpha is not None:
            check_between("alpha", alpha, 0, 1)
        if any(each.is_test for each in self.outcomes):
            return 1 - self.level if alpha is None else alpha
        if alpha is not None:
            raise ValueError("`alpha` is the level of tests, and this study's trial returned none.")
        return None

    def table(self, *, keep_failed: bool = False, alpha: float | None = None) -> Any:
        """A DataFrame with a row for each parameter or test, under its settings and its label.

        Its columns are `truth`, `mean`, `sd`, `bias`, `rmse`, `coverage` and the mean `stderr`;
        the `median`, and `robust_sd`, the median absolute deviation times 1.4826; `rmse_paths`,
        the fewest paths that make half of the squared error; the `paths` used; the `failures`,
        which are left out unless `keep_failed`; and the paths `flagged` with a lesser status,
        such as a bound. For tests, `rejected` is the share of p-values at or below `alpha`, by
        default `1 − level`. The Monte Carlo errors are `mean_mcse` (also that of the bias),
        `sd_mcse`, `rmse_mcse`, `coverage_mcse`, `median_mcse` and `rejected_mcse`.
        """
        import pandas as pd

        alpha = self.nominal_size(alpha)
        rows = {
            (*self.key_of(each), name): figures_of(each, truth, column, keep_failed, alpha)
            for each, truth in zip(self.outcomes, self.truths, strict=True)
            for column, name in enumerate(row_names(each))
        }
        index = pd.MultiIndex.from_tuples(rows, names=[*self.levels, "parameter"])
        return pd.DataFrame(
            list(rows.values()), index if self.levels else index.get_level_values(0)
        )

    def to_latex(
        self,
        columns: Sequence[str] | None = None,
        *,
        parameters: Sequence[str] | None = None,
        digits: int = 3,
        names: Mapping[Any, str] | None = None,
        caption: str | None = None,
        label: str | None = None,
        keep_failed: bool = False,
        alpha: float | None = None,
    ) -> str:
        """The table for a paper, with the parameters side by side if they fit. It needs `booktabs`.

        Args:
            columns: Those of `.table()` to show; by default the mean, s.d., coverage and share
                rejected.
            parameters: Those to show; by default all. The rows of tests are called "test".
            digits: The decimal places.
            names: LaTeX to show for a parameter, setting, label or column. Any other name is
                escaped, so that it prints as written.
            caption: LaTeX for a caption. With it or a `label`, the table floats.
        """
        table = self.table(keep_failed=keep_failed, alpha=alpha)
        if parameters is not None:
            own = table.index.get_level_values("parameter")
            table = table[own.isin(chosen_names(parameters, list(dict.fromkeys(own))))]
        return latex_table(table, columns, digits, names or {}, caption, label)


def chosen_names(parameters: str | Sequence[str], names: list[Any]) -> list[Any]:
    """In the order given. The name of an array stands for all its entries."""
    found = []
    for wanted in ([parameters] if isinstance(parameters, str) else list(parameters)) or [""]:
        entries = [x for x in names if wanted in (x, str(x).partition("[")[0])]
        if not entries:
            check_choice("parameters", wanted, tuple(names))
        found += entries
    return list(dict.fromkeys(found))


def _is_close(wanted: Any, value: Any) -> bool:
    """So that 0.3 finds the 0.30000000000000004 of a `linspace`."""
    if isinstance(wanted, float) and isinstance(value, float):
        return abs(wanted - value) <= 1e-12 * abs(value)
    return bool(wanted == value)


def row_names(outcomes: Outcomes) -> list[Any]:
    """Parameters' names; for curves on one grid, its points."""
    grid = outcomes.grid
    return list(outcomes.names) if grid is None or np.any(grid != grid[:1]) else grid[0].tolist()


def true_values(truth: Any, outcomes: Outcomes, labels: list[str]) -> np.ndarray:
    """The truth for each path and parameter; NaN where it is not given."""
    shape = outcomes.estimate.shape
    if outcomes.is_test:
        truth = None
    elif isinstance(truth, Mapping):
        name = outcomes.label.rpartition("/")[2]
        if outcomes.is_statistic and outcomes.label not in truth and name in truth:
            return true_values(truth[name], outcomes, [])  # from {"rival": {"sigma": value}}
        if outcomes.label in truth and (
            isinstance(truth[outcomes.label], Mapping) or outcomes.label not in outcomes.names
        ):
            return true_values(truth[outcomes.label], outcomes, [])
        flat = {
            indexed(name, index): np.asarray(value)[index]
            for name, value in truth.items()
            if name not in labels or name in outcomes.names
            for index in np.ndindex(np.shape(value))
        }
        if flat and len(labels) < 2 and not flat.keys() & set(outcomes.names):
            raise ValueError(
                f"`truth` names {listing(flat)}, but the trial gave {listing(outcomes.names)}."
            )
        truth = [flat.get(name, np.nan) for name in outcomes.names]
    elif callable(truth):
        truth = np.nan if outcomes.grid is None else truth(outcomes.grid)
    try:
        return np.broadcast_to(np.asarray(np.nan if truth is None else truth, float), shape)
    except ValueError:
        raise ValueError(f"`truth` does not match the {shape[1]} values of the trial.") from None
