"""An objective of order 1 in any units, in a plain or a fast form, with the checks on it."""

from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._compiler.checks import float_dtype
from .._compiler.hosted import offloaded, stop_gradient
from .._compiler.trees import PrivateModule, with_fields
from .._data.increments import Increments
from .._data.pieces import over_rows, padded, whole
from .._model.sde import Scalar
from .._numerics.arrays import namespace
from .fast.chunked import ChunkedObjective, chunks_of
from .fast.interleaved import InterleavedObjective, interleave_to_fit
from .fast.interpolated import InterpolatedObjective, InterpolatingStepper
from .fast.scoring import ScoringObjective
from .interface import (
    LONGEST_STRIDE,
    SMALLEST_SAMPLE,
    Derivatives,
    Evaluation,
    Objective,
    Vector,
    stride_for,
    strides_of,
)
from .plain import PlainObjective, Terms
from .verify import disagrees

_INTERPOLATED = 1e-3  # of the terms' size, by which an interpolated value may differ
_SAMPLE = 300  # the fewest rows on which a likelihood is normalised; the most is twice that


class Form(NamedTuple):
    """What is known of the terms before they are traced."""

    fast: bool  # they are to be rewritten
    local: bool  # each needs its own row alone, so that the rows may be thinned and reordered
    loop_free: bool  # besides, each is a short formula
    masked: bool  # the last rows may be mere padding
    sequential: bool  # each comes from one step of a filter
    interpolates: bool  # the law of a step costs a loop, but depends on one number of its row


class Scaled(PrivateModule):
    """The likelihood's own terms are `factor` times these `terms`, plus `shift`."""

    objective: Objective
    rows: Increments
    sample: Increments  # the rows of a pass at the longest stride
    form: Form = eqx.field(static=True)
    terms: Terms
    factor: Scalar
    shift: Scalar

    @classmethod
    def build(cls, terms: Terms, rows: Increments, form: Form) -> "Scaled":
        """Rows in NumPy are cut into chunks of one shape, so that a new length compiles nothing."""
        xp, length = namespace(rows), len(rows.h)
        extent = length - xp.argmax(rows.valid[::-1]) if form.masked else np.int_(length)
        stride = stride_for(extent if form.local or form.sequential else 0)
        few = jax.tree.map(lambda x: x[:: max(1, length // _SAMPLE) | 1], rows)
        if xp is np:
            few = padded(few, 2 * _SAMPLE)
            rows = whole(rows) if terms.likelihood.is_local else rows
        if xp is np and form.fast and form.local:
            chunks, rows_in_use = chunks_of(rows, int(stride))
        else:
            strides = strides_of(len(rows.h)) if form.local else np.int8(1)
            chunks = [
                interleave_to_fit(rows, form.local)
                if form.fast and not form.sequential
                else (rows, strides)
            ]
            rows_in_use = 0

        def built(terms: Terms) -> tuple[Any, ...]:
            each = [_build(terms, few, form, *chunk, stride, extent) for chunk in chunks]
            if xp is not np:
                return each[0]
            objective = ChunkedObjective.of([x[0] for x in each], rows_in_use, stride, extent)
            rest = jax.tree.map(
                lambda x: np.asarray(x) if eqx.is_inexact_array(x) else x, each[0][1:]
            )
            return objective, *rest

        objective, *rest = built(terms)
        if form.interpolates:
            stepper = InterpolatingStepper.over(terms.stepper, rows)
            if xp is not np or np.isfinite(stepper.h):
                quick = built(with_fields(terms, stepper=stepper))[0]
                objective = InterpolatedObjective(
                    objective.count, stride, quick, objective, xp is not np
                )
        return cls(objective, rows, _sample(rows, stride, extent, form), form, *rest)

    def restore(self, derivatives: Derivatives) -> Derivatives:
        gradient, information, outer = (self.factor * part for part in derivatives[1:])
        value = self.restore_value(derivatives.value)
        return Derivatives(value, gradient, information, self.factor * outer)

    def restore_value(self, value: Scalar) -> Scalar:
        return self.factor * value + self.shift * self.objective.count

    def has_collapsed(self, theta: Vector) -> Any:
        """Whether most of the increments that move are treated as outliers."""
        if not self.terms.likelihood.can_collapse:
            return np.False_
        arguments = stop_gradient((self.sample, self.terms, theta.astype(float_dtype())))
        outlying, moving = _outliers(*arguments, divisible=self.form.local)
        return 2 * outlying > moving

    def is_unfaithful(self, found: Evaluation) -> Any:
        """Whether a fast pass differs from the plain terms.

        A loop's derivatives would take as long to compile as the fit, so only its value is checked.
        """
        if not self.form.fast:
            return np.False_
        rows = self.rows if found.stride is None else self.sample
        tolerance = float(np.finfo(float_dtype()).eps) ** (1 / 3)
        tolerance += _INTERPOLATED if self.form.interpolates else 0
        found, terms, rows = stop_gradient((found, self.terms, rows))
        return disagrees(found, terms, rows, self.form.loop_free, self.form.local, tolerance)


@partial(offloaded, fetch=False)
def _build(
    terms: Terms,
    few: Increments,
    form: Form,
    rows: Increments,
    strides: Any,
    stride: Any,
    extent: Any,
) -> tuple[Objective, Terms, Scalar, Scalar]:
    likelihood, factor, shift = terms.likelihood.normalised_on(few)
    terms = with_fields(terms, likelihood=likelihood)
    if (penalty := terms.penalty) is not None:
        terms = with_fields(terms, penalty=with_fields(penalty, weight=penalty.weight * factor))
    if not form.fast:
        return PlainObjective.build(terms, rows, strides, stride), terms, factor, shift
    if form.sequential:
        return ScoringObjective.build(terms, rows, stride, extent), terms, factor, shift
    fast = InterleavedObjective.build(
        terms, rows, strides, stride, extent, form.local, form.loop_free
    )
    return fast, terms, factor, shift


def _sample(rows: Increments, stride: Any, extent: Any, form: Form) -> Increments:
    if not (form.local or form.sequential):
        return rows
    size = -(-extent // stride)
    if not isinstance(stride, jax.Array):
        part = slice(size) if form.sequential else slice(None, None, int(stride))
        return jax.tree.map(lambda column: column[part], rows)
    length = len(rows.h)
    places = jnp.arange(min(length, max(2 * SMALLEST_SAMPLE, -(-length // LONGEST_STRIDE))))
    picks = jnp.minimum(places if form.sequential else stride * places, length - 1)
    sample = jax.tree.map(lambda column: column[picks], rows)
    return sample._replace(valid=sample.valid & (places < size))


@over_rows
def _outliers(rows: Increments, terms: Terms, theta: Vector) -> tuple[Array, Array]:
    return (terms.outlying(theta, rows) & rows.moving).sum(), rows.moving.sum()
