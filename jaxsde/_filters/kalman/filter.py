"""The Kalman filter as a `Filter`: each step is an innovation."""

from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree

from ..._compiler.checks import is_concrete
from ..._compiler.dependence import Broken, sources
from ..._compiler.devices import accelerated, by_device, paths_at_once
from ..._compiler.hosted import hosted, offloaded
from ..._compiler.trees import with_fields
from ..._data.increments import Increments
from ..._data.path import MISSING, Path
from ..._data.pieces import at_any_length
from ..._model.domain import WHOLE_LINE
from ..._model.sde import SDE
from ..._model.structure import STATE
from ..._numerics.conditioning import Normal
from ..._numerics.special import log_and_inverse
from ..._schemes.scheme import Law, Standardised
from ..._schemes.step import Step
from ..interface import FilterOptions
from ..readings import reading_rows
from .checks import check_hidden, check_settles
from .observability import Basis, readings_used_up
from .parallel import parallel_scan
from .recursion import Filtered, KalmanRecursion
from .smoother import backward

_LONG, _FEW = 4096, 64  # readings, and paths


class Innovation(Step):
    """A reading, with its law given those before it. `y` is the hidden state's filtered mean."""

    def __init__(self, kalman: KalmanRecursion, row: Increments, record: Filtered) -> None:
        state = kalman.level(record.before, row.y).mean[: kalman.states]
        mean, cov = record.reading
        law = Law(mean.reshape(row.y.shape), cov.reshape(2 * row.y.shape))
        row = row._replace(y=state.reshape(kalman.shape), h=row.end.length)
        super().__init__(kalman.model, kalman.params, row, law)
        self._record, self._kalman, self.seen = record, kalman, row.end.seen
        self.dimension = row.dy.size if self.seen is None else self.seen.sum()

    @property
    def known(self) -> Array:
        arrived = self.valid & ~self._row.end.reset
        return arrived if self.seen is None else arrived & self.seen.reshape(self.dy.shape)

    @cached_property
    def _standardised(self) -> Standardised:
        logs, precisions = log_and_inverse(self._record.variances)
        logs -= jnp.log(self.h)
        if self.seen is not None:
            # A robust weight is a power of the determinant, which must keep its units.
            usual = jnp.log(self._kalman.unit**2 / self.h)
            logs = jnp.where(self.seen, logs, jnp.where(self._kalman.options.gates, usual, 0))
        z = self._record.residuals * jnp.sqrt(precisions)
        return z.reshape(self.dy.shape), logs.sum()


class KalmanFilter(KalmanRecursion):
    """It is exact for a linear model and reading, and otherwise linearises about its mean."""

    @classmethod
    def checked(
        cls, model: SDE, path: Path, params: PyTree, options: FilterOptions
    ) -> FilterOptions:
        assert model.hidden is not None
        check_hidden(model, params, path)
        observation = model.hidden.observation
        is_direct = observation.value is None and not observation.average
        if model.hidden.initial != "first" or (is_direct and MISSING not in path.covariates):
            return options
        if is_concrete(path, params) and is_concrete(unknown := _unknown(model, path, params)):
            _check_all_revealed(np.asarray(unknown))
        return with_fields(options, example=(params,))

    @classmethod
    def check_start(cls, model: SDE, params: PyTree, path: Path) -> None:
        check_settles(model, params, path)

    @classmethod
    def rows_of(cls, model: SDE, path: Path, options: FilterOptions) -> Increments:
        """One for each reading, valid if the reading has a term."""
        longer, example = at_any_length(path), options.example
        rows = _simple_rows(model, longer) if example is None else _rows(model, longer, *example)[0]
        return jax.tree.map(lambda column: column[: len(path.t)], rows)

    def scan(self, belief: Normal, items: Any) -> tuple[Normal, Filtered]:
        in_turn = partial(super().scan, belief, items)
        if not self._suits_parallel_scan:
            return in_turn()
        return by_device(in_turn, partial(parallel_scan, self.step, belief, items))

    def run(self) -> Filtered:
        if not self._suits_parallel_scan:
            return super().run()
        items = self.rows, self.inputs
        return by_device(super().run, lambda: parallel_scan(self.step, self.blank, items)[1])

    @cached_property
    def _suits_parallel_scan(self) -> bool:
        """Whether the paths are few and long, and each step is affine in the belief's mean."""
        if len(self.rows.h) < _LONG or accelerated.value is False or paths_at_once.value > _FEW:
            return False

        def read(y: Array) -> list[Array]:
            at = self.first.t, y, self.first.end.covariates
            return [self.read(*at), jax.jacfwd(self.read, 1)(*at)]

        value, slope = sources(read, {STATE: self.blank.mean})
        is_affine = not slope and Broken(STATE) not in value
        is_linear = all(each.is_exact for each in (self.lead, self.window) if each) and is_affine
        is_plain = self.options.gates is False and self.model.domain == WHOLE_LINE
        has_even_error = STATE not in self.dynamics.structure.error
        return is_linear and is_plain and has_even_error and not self.is_diffuse

    def as_step(self, row: Increments, record: Filtered) -> Step:
        return Innovation(self, row, record)

    def beyond_reach(self) -> Bool[Array, " n"] | None:
        predictors = [each for each in (self.lead, self.window) if each]
        if self.model.scheme != "moments" or all(each.is_exact for each in predictors):
            return None
        records = self.run()
        sound = jnp.isfinite(records.before.cov).all((1, 2)) & ~self.rows.end.reset
        return sound & jnp.isnan(records.predicted.mean).all(1)

    def innovations(self, record: Filtered) -> tuple[Float[Array, " m"], Float[Array, " m"]]:
        return record.residuals, record.variances

    def smooth(self, records: Filtered) -> tuple[Float[Array, "n k"], Float[Array, "n k k"]]:
        mean, cov, _ = backward(self, records).moments()
        return self._levels(mean), cov[:, : self.states, : self.states]

    def draw(self, records: Filtered, key: PRNGKeyArray) -> Float[Array, "n k"]:
        return self._levels(backward(self, records).draw(key))

    def _levels(self, carried: Array) -> Float[Array, "n k"]:
        return carried[:, : self.states] + (self.rows.end.value if self.is_direct else 0)


@offloaded
def _simple_rows(model: SDE, path: Path) -> Increments:
    assert model.hidden is not None
    rows = reading_rows(path)
    return _conditioned_on(rows.end.reset, rows) if model.hidden.initial == "first" else rows


@offloaded
def _rows(model: SDE, path: Path, params: PyTree) -> tuple[Increments, Basis]:
    used_up, unknown = readings_used_up(model, params, rows := reading_rows(path))
    return _conditioned_on(used_up, rows), unknown


@hosted
def _unknown(model: SDE, path: Path, params: PyTree) -> Basis:
    return _rows(model, at_any_length(path), params)[1]


def _conditioned_on(used_up: Bool[Array, " n"], rows: Increments) -> Increments:
    return rows._replace(valid=rows.valid & ~used_up, end=rows.end._replace(conditioned=used_up))


def _check_all_revealed(unknown: np.ndarray) -> None:
    if not unknown.any():
        return
    alone = np.flatnonzero(np.count_nonzero(unknown, 0) == 1)
    which = "A mix of the hidden states"
    if alone.size:
        which = f"The hidden state y[{np.flatnonzero(unknown[:, alone[0]])[0]}]"
    raise ValueError(
        f"{which} cannot be observed: it changes no reading, directly or through the drift. "
        'Read it, drop it from the model, or give it a law with initial="stationary" or a '
        "function."
    )
