"""What a study keeps of each trial."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, Float, Int

from .._bayes.posterior import Posterior
from .._curves.curve import Curve
from .._data.notes import counted
from .._estimation.selection.changes import ChangePoints
from .._estimation.selection.selection import Selection
from .._inference.result import Fit
from .._model.boxes import indexed
from .._model.status import Status, first_status
from .._storage.results import storable
from .own_results import Estimate, flattened, status_of

_COUNTS = (0, 1, 2, 3)  # of changes, beyond each of which a study counts the paths


@storable
class Outcomes(eqx.Module):
    """One estimator's figures; in a study, each array has one row for each path.

    For a test, `estimate` holds its p-values.
    """

    label: str = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)
    estimate: Float[Array, " k"]
    status: Int[Array, ""]
    stderr: Float[Array, " k"] | None = None
    lower: Float[Array, " k"] | None = None
    upper: Float[Array, " k"] | None = None
    grid: Float[Array, " k"] | None = None
    settings: tuple[tuple[str, Any], ...] = eqx.field(static=True, default=())
    is_test: bool = eqx.field(static=True, default=False)

    @property
    def is_statistic(self) -> bool:
        """Whether the trial gave a plain array, whose label says what it is."""
        return self.stderr is None and all(name.partition("[")[0] == "value" for name in self.names)

    @property
    def quantities(self) -> tuple[str, ...]:
        """What each column estimates, for a plot. A curve has none."""
        if self.is_statistic and self.label:
            return tuple(self.label + name.removeprefix("value") for name in self.names)
        return self.names if self.grid is None else ()


def outcomes_of(result: Any, level: float, label: str = "") -> tuple[Outcomes, ...]:
    """A tuple, because `jit` would sort a dict's labels."""
    if isinstance(result, Mapping):
        if not (result or label):
            raise ValueError("`trial` returned an empty dict.")
        prefix = f"{label}/" if label else ""
        return tuple(o for k, v in result.items() for o in outcomes_of(v, level, f"{prefix}{k}"))
    if np.ndim(getattr(result, "status", 0)):
        raise ValueError("`trial` returned a batch of results; return a dict of single ones.")
    if isinstance(result, Estimate):
        return (_of_estimate(result, level, label),)
    if isinstance(result, ChangePoints):
        return (_of_changes(result, label),)
    if hasattr(result, "pvalue"):
        pvalues = jnp.asarray(result.pvalue, float)
        names = tuple(indexed("test", index) for index in np.ndindex(pvalues.shape))
        status = status_of(jnp.isfinite(pvalues).all(), result if hasattr(result, "status") else ())
        return (Outcomes(label, names, pvalues.ravel(), status, is_test=True),)
    if isinstance(result, Fit | Posterior):
        free = result.layout.free
        spreads = () if result.cov is None else (result.standard_errors(), *result.limits(level))
        names = tuple(np.array(result.names)[free].tolist())
        figures: Any = (x[free] for x in spreads)
        own = Outcomes(label, names, result.theta[free], result.status, *figures)
        return (own, _of_selection(result, label)) if isinstance(result, Selection) else (own,)
    if isinstance(result, Curve):
        names = tuple(str(i) for i in range(len(result.grid)))
        band = result.lower, result.upper
        return (Outcomes(label, names, result.mean, result.status, None, *band, result.grid),)
    if not eqx.is_array_like(result):
        raise TypeError(
            "`trial` must return a Fit, a Posterior, a Curve, a test, a js.Estimate, an array, or "
            f"a dict of them; got {type(result).__name__}."
        )
    values = jnp.asarray(result, float)
    names = tuple(indexed("value", index) for index in np.ndindex(values.shape))
    status = first_status((~jnp.isfinite(values).all(), Status.NOT_FINITE))
    return (Outcomes(label, names, values.ravel(), status),)


def _of_estimate(result: Estimate, level: float, label: str) -> Outcomes:
    values, stderr, lower, upper = (
        x if x is None else flattened(x, result.params)
        for x in (result.params, result.stderr, result.lower, result.upper)
    )
    assert values is not None
    if stderr is not None:
        margin = ndtri((1 + level) / 2) * stderr
        lower, upper = (
            normal if own is None else jnp.where(jnp.isnan(own), normal, own)
            for own, normal in ((lower, values - margin), (upper, values + margin))
        )
    return Outcomes(label, result.names, values, result.status, stderr, lower, upper)


def _decisions(label: str, names: tuple[str, ...], rejects: Array, status: Array) -> Outcomes:
    """Tests at a procedure's own error rate, whatever the study's level."""
    return Outcomes(label, names, jnp.where(rejects, 0.0, 1.0), status, is_test=True)


def _of_selection(result: Selection, label: str) -> Outcomes:
    """An entry that is kept is one whose zero was rejected."""
    free = result.layout.free
    names = tuple(f"{result.names[i]} kept" for i in free)
    return _decisions(label, names, result.support[free], result.status)


def _of_changes(result: ChangePoints, label: str) -> Outcomes:
    names = ("no change", *(f"at most {counted(k, 'change')}" for k in _COUNTS[1:]))
    return _decisions(label, names, result.count > np.array(_COUNTS), result.status)


def joined(rounds: list[tuple[Outcomes, ...]]) -> tuple[Outcomes, ...]:
    return jax.tree.map(lambda *rows: np.concatenate(rows), *rounds)
