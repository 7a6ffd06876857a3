"""Fitting a network, or any large pytree, with an optax optimiser."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from .._compiler.checks import MOST_DRAWS, check_count, check_key
from .._compiler.compiled import compiled
from .._data.increments import Increments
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
    if batch_size is not None:
        check_count("batch_size", batch_size, most=MOST_DRAWS)
        check_key(key)
        if not (problem.likelihood.traits.local and problem.stepper.filter.is_local):
            whole = "A filter needs" if problem.model.hidden else "This likelihood spans"
            raise ValueError(f"{whole} whole periods, so it cannot use `batch_size`.")
    return _train(problem, optimiser, steps or DEFAULT_STEPS, batch_size, key)


@compiled
def _train(problem: Problem, optimiser: Any, steps: int, batch_size: int | None, key: Any) -> Fit:
    import optax

    layout, rows = problem.layout, problem.rows
    likelihood, factor, shift = problem.likelihood.normalised_on(rows)
    optimiser = optax.with_extra_args_support(optimiser)

    def terms(theta: Vector, rows: Increments) -> tuple[Array, Array]:
        counted = likelihood.counted_terms(rows)
        values = likelihood.terms_of(problem.stepper, problem.params(theta), rows)
        return jnp.where(counted, values, 0), counted

    # The optimiser sees the parameters in the user's own structure, as its masks expect.
    def to_tree(theta: Vector) -> Any:
        return eqx.filter(problem.params(theta), eqx.is_inexact_array)

    def to_vector(tree: Any) -> Vector:
        if layout.skeleton is not None:
            tree = {e.name: x for e, x in zip(layout.entries, jax.tree.leaves(tree), strict=True)}
        return layout.pack(tree, free_only=True)

    def advance(state: tuple[Any, Any], index: Array) -> tuple[Any, Any]:
        batch = rows
        if batch_size is not None:
            picks = jax.random.choice(jax.random.fold_in(key, index), len(rows.h), (batch_size,))
            batch = jax.tree.map(lambda column: column[picks], rows)

        def loss(values: Any) -> Array:
            each, counted = terms(to_vector(values), batch)
            return -each.sum() / jnp.maximum(counted.sum(), 1)

        values, memory = state
        value, gradient = jax.value_and_grad(loss)(values)
        updates, memory = optimiser.update(
            gradient, memory, values, value=value, grad=gradient, value_fn=loss
        )
        theta = to_vector(optax.apply_updates(values, updates))
        moved = to_tree(jnp.clip(theta, *layout.box)), memory
        sound = jnp.isfinite(value) & jnp.isfinite(theta).all()
        return jax.tree.map(lambda new, old: jnp.where(sound, new, old), moved, state)

    def remember(carry: tuple[Any, Any], index: Array) -> tuple[tuple[Any, Any], None]:
        state, earlier = carry
        is_early = index <= 0.9 * (steps - 1)
        earlier = jax.tree.map(lambda a, b: jnp.where(is_early, a, b), state[0], earlier)
        return (advance(state, index), earlier), None

    first = jnp.asarray(start_of(problem))
    start = to_tree(first)
    carry = (start, optimiser.init(start)), start
    ((values, _), earlier), _ = jax.lax.scan(remember, carry, jnp.arange(steps))
    theta = to_vector(values)
    (last, before, initial), (counted, *_) = jax.lax.map(
        lambda theta: terms(theta, rows), jnp.stack([theta, to_vector(earlier), first])
    )
    rising = (last - before).mean(where=counted) > _STILL_RISING * last.std(where=counted)

    stride = 1 if batch_size is None else max(1, len(rows.h) // (_BATCHES_TESTED * batch_size)) | 1
    final, tested = jax.lax.stop_gradient((theta, jax.tree.map(lambda x: x[::stride], rows)))
    # What stayed put while the rest moved was frozen on purpose, as by `optax.masked`.
    trained = (theta != first) | (theta == first).all()
    remaining = score_statistic(
        lambda theta: terms(theta, tested)[0],
        final,
        lambda gradient: trained & ~held_by_bound(final, gradient, layout.box),
    )
    # The true parameters would be this far off, and so would a fit to one minibatch.
    count = counted[::stride].sum(dtype=theta.dtype)
    allowed = problem.size * (1 if batch_size is None else 1 + count / batch_size)
    far = remaining > jnp.minimum(allowed, _MOST_PER_TERM * count)
    moved = jnp.square(last - initial)[::stride].sum()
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
    moving = rows.valid & (rows.dy != 0).reshape(len(rows.h), -1).any(1)
    outlying = problem.stepper.map(likelihood.is_outlying, problem.params(theta), rows)
    return 2 * (outlying & moving).sum() > moving.sum()
