"""The steps of a model whose state is hidden: each is an innovation of a filter."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from ..._compiler.checks import is_concrete
from ..._compiler.hosted import offloaded
from ..._compiler.settings import own_settings
from ..._data.increments import Increments
from ..._data.path import MISSING, Path
from ..._model.sde import SDE, Scalar
from ..._numerics.special import log_and_inverse
from ..._schemes.dynamics import Dynamics
from ..._schemes.lengths import Lengths
from ..._schemes.scheme import Law, Standardised
from ..._schemes.step import Step
from ..readings import reading_rows, times_seen
from . import first_state
from .checks import check_hidden
from .recursion import Manner, Tracked, Tracker


class Innovation(Step):
    """A reading, with its law given those before it. `y` is the hidden state's filtered mean."""

    def __init__(self, tracker: Tracker, row: Increments, tracked: Tracked) -> None:
        state = tracker.level(tracked.before, row.y).mean[: tracker.states]
        mean, cov = tracked.reading
        law = Law(mean.reshape(row.y.shape), cov.reshape(2 * row.y.shape))
        row = row._replace(y=state.reshape(tracker.shape))
        super().__init__(tracker.dynamics.model, tracker.params, row, law)
        self.tracked, self._tracker, self.seen = tracked, tracker, row.end.seen
        self.dimension = row.dy.size if self.seen is None else self.seen.sum()

    @property
    def known(self) -> Array:
        arrived = self.valid & ~self._row.end.fresh
        return arrived if self.seen is None else arrived & self.seen.reshape(self.dy.shape)

    @cached_property
    def _standardised(self) -> Standardised:
        logs, precisions = log_and_inverse(self.tracked.variances)
        logs -= jnp.log(self.h)
        if self.seen is not None:
            # A robust weight is a power of the determinant, which must keep its units.
            usual = jnp.log(self._tracker.unit**2 / self.h) if self._tracker.manner.robust else 0
            logs = jnp.where(self.seen, logs, usual)
        z = self.tracked.residuals * jnp.sqrt(precisions)
        return z.reshape(self.dy.shape), logs.sum()


class Filter(eqx.Module):
    """What a filter knows of its model and path before they are traced."""

    glimpses: Float[Array, "k m k"] | None  # for a flat start that takes several readings
    manner: Manner = eqx.field(static=True)

    @classmethod
    def on(cls, model: SDE, path: Path, params: PyTree, robust: bool, climbing: bool) -> "Filter":
        """`params` may be any that have no special values, such as zero."""
        check_hidden(model, params, path)
        return cls(_glimpses(model, params, path), Manner(robust, path.valid is not None, climbing))

    @offloaded
    def rows(self, model: SDE, path: Path) -> Increments:
        """One for each reading, valid if the reading has a term."""
        assert model.hidden is not None
        rows = reading_rows(path)
        if model.hidden.initial != "first":
            return rows
        used_up = rows.end.fresh
        if (seen := self.glimpses) is not None:
            counts, (size, coordinates, _) = times_seen(rows), seen.shape
            known = jax.vmap(lambda each: first_state.states_known(seen, each))
            steady = known(jnp.arange(size + 1)[:, None] + jnp.zeros((1, coordinates), int))
            so_far = steady[counts[:, 0].clip(max=size)] if rows.end.seen is None else known(counts)
            used_up = so_far < steady[-1]
        return rows._replace(
            valid=rows.valid & ~used_up, end=rows.end._replace(conditioned=used_up)
        )

    def track(
        self, model: SDE, params: PyTree, rows: Increments, lengths: Lengths | None
    ) -> tuple[Tracker, Tracked]:
        tracker = Tracker(model, params, rows, lengths, self.manner)
        return tracker, tracker.run()

    def map(
        self,
        function: Callable[[Step], Any],
        model: SDE,
        params: PyTree,
        rows: Increments,
        lengths: Lengths | None,
    ) -> Any:
        tracker, tracked = self.track(model, params, rows, lengths)
        return jax.vmap(lambda *each: function(Innovation(tracker, *each)))(rows, tracked)

    def beyond_reach(
        self, model: SDE, params: PyTree, rows: Increments, lengths: Lengths | None
    ) -> Array | None:
        """The step at which the moments' equations lost a sound state, if they are integrated."""
        tracker = Tracker(model, params, rows, lengths, self.manner)
        if model.scheme != "moments" or all(
            x.is_exact for x in (tracker.lead, tracker.window) if x
        ):
            return None
        tracked = tracker.run()
        sound = jnp.isfinite(tracked.before.cov).all((1, 2)) & ~rows.end.fresh
        return sound & jnp.isnan(tracked.predicted.mean).all(1)


def _glimpses(model: SDE, params: PyTree, path: Path) -> Array | None:
    assert model.hidden is not None
    if model.hidden.initial != "first":
        return None
    observation = model.hidden.observation
    if observation.value is None and not observation.average and MISSING not in path.covariates:
        return None
    row = jnp.argmax(path.mask) if not is_concrete(path.valid) else np.argmax(path.mask)
    t, x = jax.tree.map(lambda column: column[row], (path.t, path.covariates))
    seen, known = _seen_at(model, params, t, x, model.hidden.state_shape(path.y.shape[1:]))
    if is_concrete(known) and known < len(seen):
        unseen = np.flatnonzero(~np.asarray(seen).any((0, 1)))
        which = f"The hidden state y[{unseen[0]}]" if unseen.size else "A mix of the hidden states"
        raise ValueError(
            f"{which} cannot be observed: it changes no reading, directly or through the drift. "
            'Read it, drop it from the model, or give it a law with initial="stationary" or a '
            "function."
        )
    return seen


@eqx.filter_jit
@own_settings
def _seen_at(
    model: SDE, params: PyTree, t: Scalar, x: Any, shape: tuple[int, ...]
) -> tuple[Array, Array]:
    assert model.hidden is not None
    observation, dynamics = model.hidden.observation, Dynamics(model, params, jnp.zeros(shape), x)
    y = first_state.generic_state(dynamics).reshape(shape)
    read_slope = jax.jacfwd(observation.mean, 1)(t, y, params, x).reshape(-1, y.size)
    slope = jnp.atleast_2d(dynamics.slope(t, y, x))
    seen = first_state.balanced(first_state.glimpses(slope, read_slope))
    return seen, first_state.states_known(seen, jnp.full(len(read_slope), y.size))
