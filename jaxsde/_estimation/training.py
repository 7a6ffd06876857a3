"""Fitting a network, or any large pytree, with an optax optimiser."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from .._compiler.checks import (
    MOST_DRAWS,
    MOST_VALUES,
    check_count,
    check_key,
    check_product,
    is_concrete,
)
from .._compiler.compiled import compiled
from .._data.increments import Increments
from .._data.path import Path
from .._inference.result import Fit
from .._likelihoods.base import Likelihood
from .._model.status import Status, first_status
from .._objective.interface import Vector
from .._objective.problem import Problem
from .._optimisation.descent import held_by_bound
from .._optimisation.score_test import score_statistic
from .conclude import checksum, shared_fields
from .maximum import start_of

DEFAULT_STEPS = 1000
# A rise of the mean term that is worth more training, as a share of the terms' spread.
_STILL_RISING = 0.01
# Of a squared distance in standard errors: what is negligible, and the most for each term.
_NEGLIGIBLE, _MOST_PER_TERM = 0.01, 0.1
_BATCHES_TESTED = 32


def train(
    problem: Problem,
    optimiser: Any,
    steps: int | None,
    batch_size: int | None,
    key: PRNGKeyArray | None,
) -> Fit:
    if not (hasattr(optimiser, "init") and hasattr(optimiser, "update")):
        raise TypeError("`optimiser` must be an optax optimiser, such as optax.adam(1e-2).")
    if not problem.init and problem.model.start is None:
        raise ValueError("A fit with `optimiser` needs `init`.")
    tracks = None
    if batch_size is not None:
        check_count("batch_size", batch_size, most=MOST_DRAWS)
        check_key(key)
        if not problem.likelihood.traits.local:
            raise ValueError("This likelihood spans whole periods, so it cannot use `batch_size`.")
        if not problem.stepper.filter.is_local:
            tracks = _Tracks.of(problem.path, batch_size)
    steps = check_count("max_steps", steps or DEFAULT_STEPS, most=MOST_VALUES)
    return _train(problem, optimiser, steps, batch_size, key, tracks)


class _Tracks(NamedTuple):
    """Where each series lies among a filter's rows, which are one for each reading."""

    firsts: Any
    lengths: Any
    longest: int

    @classmethod
    def of(cls, path: Path, batch_size: int) -> "_Tracks":
        if path.series is None:
            raise ValueError(
                "With a hidden state, `batch_size` counts whole series, and this is one path. Pass "
                "a list or a batch of them, such as list(js.windows(path, 100, 100).values())."
            )
        if not is_concrete(path.series):
            raise ValueError("Under `jit`, minibatches of series need the list or batch itself.")
        lengths = np.bincount(path.series)
        check_product({"`batch_size`": batch_size, "the longest series": lengths.max()})
        return cls(lengths.cumsum() - lengths, lengths, int(lengths.max()))

    def rows(self, picks: Array) -> tuple[Array, Array]:
        """For each series, the positions of its rows and which of them are no padding."""
        places, lengths = jnp.arange(self.longest)[None], self.lengths[picks][:, None]
        return self.firsts[picks][:, None] + jnp.minimum(places, lengths - 1), places < lengths


@compiled
def _train(
    problem: Problem,
    optimiser: Any,
    steps: int,
    batch_size: int | None,
    key: Any,
    tracks: _Tracks | None,
) -> Fit:
    import optax

    layout, rows, (low, high) = problem.layout, problem.rows, problem.layout.box
    likelihood, factor, shift = problem.likelihood.normalised_on(rows)
    optimiser = optax.with_extra_args_support(optimiser)
    units = len(rows.h if tracks is None else tracks.firsts)  # from which a minibatch is drawn

    def picked(picks: Array) -> Increments:
        if tracks is None:
            return jax.tree.map(lambda column: column[picks], rows)
        places, inside = tracks.rows(picks)
        found = jax.tree.map(lambda column: column[places], rows)
        return found._replace(valid=found.valid & inside)

    def terms(theta: Vector, rows: Increments) -> tuple[Array, Array]:
        def of_series(rows: Increments) -> tuple[Array, Array]:
            counted = likelihood.counted_terms(rows)
            values = likelihood.terms_of(problem.stepper, problem.params(theta), rows)
            return jnp.where(counted, values, 0), counted

        return jax.tree.map(jnp.ravel, _for_each(of_series, rows))

    # The optimiser sees the parameters in the user's own structure, as its masks expect.
    def to_tree(theta: Vector) -> Any:
        return eqx.filter(problem.params(theta), eqx.is_inexact_array)

    def to_vector(tree: Any) -> Vector:
        if layout.skeleton is not None:
            tree = {e.name: x for e, x in zip(layout.entries, jax.tree.leaves(tree), strict=True)}
        return layout.pack(tree, free_only=True)

    first = jnp.asarray(start_of(problem))
    searches = _searches(optimiser, start := to_tree(first))

    def advance(state: tuple[Any, Any, Vector], index: Array) -> tuple[Any, Any, Vector]:
        batch = rows
        if batch_size is not None:
            batch = picked(jax.random.choice(jax.random.fold_in(key, index), units, (batch_size,)))

        def loss(values: Any) -> Array:
            each, counted = terms(to_vector(values), batch)
            return -each.sum() / jnp.maximum(counted.sum(), 1)

        values, memory, before = state
        (value, gradient), here = jax.value_and_grad(loss)(values), to_vector(values)
        held: Any = False
        if searches:
            # A line search must see the point that its step will really reach.
            held = held_by_bound(here, -to_vector(gradient), layout.box)
            free = to_tree(jnp.where(held, 0.0, jnp.ones_like(here)))
            gradient = jax.tree.map(lambda x, kept: jnp.where(kept == 0, 0, x), gradient, free)

        def reached(values: Any) -> Vector:
            theta = to_vector(values)
            inside = jnp.where(theta < low, low, jnp.where(theta > high, high, theta))
            return jnp.where(held, here, inside)

        def loss_reached(values: Any) -> Array:
            found = loss(to_tree(reached(values)))
            return jnp.where(jnp.isfinite(found), found, jnp.inf)

        extras = {"value": value, "grad": gradient, "value_fn": loss_reached if searches else loss}
        updates, learned = optimiser.update(gradient, memory, values, **extras)
        stepped = optax.apply_updates(values, updates)
        sound = jnp.isfinite(value) & jnp.isfinite(to_vector(stepped)).all()
        if searches:
            # A search that fails would fail again along the same direction, so it starts afresh.
            sound &= loss_reached(stepped) < value
            memory = optimiser.init(values)
        # The objective may not be finite on a bound, as at σ = 0: go half way back from it.
        is_stuck = ~jnp.isfinite(value) & ((here <= low) | (here >= high))
        back = jnp.where(is_stuck, (here + before) / 2, here)
        moved, stayed = (to_tree(reached(stepped)), learned, here), (to_tree(back), memory, before)
        return jax.tree.map(lambda new, old: jnp.where(sound, new, old), moved, stayed)

    def remember(carry: tuple[Any, Any], index: Array) -> tuple[tuple[Any, Any], None]:
        state, earlier = carry
        is_early = index <= 0.9 * (steps - 1)
        earlier = jax.tree.map(lambda a, b: jnp.where(is_early, a, b), state[0], earlier)
        return (advance(state, index), earlier), None

    carry = (start, optimiser.init(start), first), start
    ((values, *_), earlier), _ = jax.lax.scan(remember, carry, jnp.arange(steps))
    theta = to_vector(values)
    (last, before, initial), (counted, *_) = jax.lax.map(
        lambda theta: terms(theta, rows), jnp.stack([theta, to_vector(earlier), first])
    )
    rising = (last - before).mean(where=counted) > _STILL_RISING * last.std(where=counted)

    stride = 1 if batch_size is None else max(1, units // (_BATCHES_TESTED * batch_size)) | 1
    picks = jnp.arange(0, units, stride)
    final, tested = jax.lax.stop_gradient((theta, picked(picks)))
    places, inside = (picks, True) if tracks is None else tracks.rows(picks)
    # What stayed put while the rest moved was frozen on purpose, as by `optax.masked`.
    trained = (theta != first) | (theta == first).all()
    remaining = score_statistic(
        lambda theta: terms(theta, tested)[0],
        final,
        lambda gradient: trained & ~held_by_bound(final, gradient, layout.box),
    )
    # The true parameters would be this far off, and so would a fit to one minibatch.
    count = (counted[places] & inside).sum(dtype=theta.dtype)
    drawn = count if tracks is None else len(picks)
    allowed = problem.size * (1 if batch_size is None else 1 + drawn / batch_size)
    far = remaining > jnp.minimum(allowed, _MOST_PER_TERM * count)
    moved = jnp.where(inside, jnp.square(last - initial)[places], 0).sum()
    stalled = jnp.isnan(remaining) | (remaining > _NEGLIGIBLE) & (moved < _NEGLIGIBLE * remaining)
    return Fit(
        **shared_fields(problem, "optax"),
        theta=problem.full(theta),
        cov=None,
        status=first_status(
            (problem.model.excludes(problem.path), Status.BAD_DATA),
            (~jnp.isfinite(last.sum()), Status.NOT_FINITE),
            (stalled, Status.STALLED),
            (_has_collapsed(problem, likelihood, final, tested), Status.COLLAPSED),
            (rising | far, Status.ITERATION_LIMIT),
        ),
        loglik=factor * last.sum() + shift * counted.sum(),
        steps=jnp.int32(steps),
        information=None,
        outer=None,
        dof=jnp.asarray(problem.size, float),
        checksum=checksum(problem.path),
        cov_type=None,
        is_density=likelihood.is_density,
    )


def _has_collapsed(
    problem: Problem, likelihood: Likelihood, theta: Vector, rows: Increments
) -> Any:
    if not likelihood.can_collapse:
        return False
    of_series = partial(problem.stepper.map, likelihood.is_outlying, problem.params(theta))
    return 2 * (_for_each(of_series, rows) & rows.moving).sum() > rows.moving.sum()


def _for_each(function: Callable[[Increments], Any], rows: Increments) -> Any:
    """Of the rows, or of each series if they are stacked by series."""
    return jax.vmap(function)(rows) if rows.h.ndim > 1 else function(rows)


def _searches(optimiser: Any, values: Any) -> bool:
    """Whether the optimiser evaluates the loss by itself, as a line search does."""
    calls = []

    def loss(values: Any) -> Array:
        calls.append(True)
        return sum(map(jnp.sum, jax.tree.leaves(values)), jnp.zeros(()))

    def update(values: Any) -> Any:
        extras = {"value": jnp.zeros(()), "grad": values, "value_fn": loss}
        return optimiser.update(values, optimiser.init(values), values, **extras)

    jax.eval_shape(update, values)
    return bool(calls)
