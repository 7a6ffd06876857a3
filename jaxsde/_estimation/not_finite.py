"""Naming the row at which an objective, or a derivative of it, is not finite."""

from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, PyTree

from .._compiler.compiled import compiled
from .._data.increments import Increments
from .._likelihoods.power import chooses_lam
from .._objective.interface import Vector
from .._objective.problem import Problem

_VANISHES = ' If it is zero only for an instant, use model.with_scheme("moments").'
_NO_DERIVATIVE = (
    "A coefficient has no derivative there, as a root has none at zero; or the unused branch of a "
    "`jnp.where` is not finite. Guard that expression, or pass an `init` away from it."
)


def at_the_start(problem: Problem, theta: Any) -> str:
    """Where the trouble lies, in words."""
    values = zip(problem.layout.names[:12], problem.full(theta), strict=False)
    return f"at the start ({', '.join(f'{name} = {value:.6g}' for name, value in values)})"


def explain_not_finite(problem: Problem, theta: Vector) -> NoReturn:
    """Raise an error that names the first row that is at fault at `theta`."""
    if chooses_lam(problem.likelihood):
        problem = problem.at_lam(0.5)
    likelihood, rows, params = problem.likelihood, problem.rows, problem.params(jnp.asarray(theta))
    start = at_the_start(problem, theta)
    terms = likelihood.terms_of(problem.stepper, params, rows)
    if problem.model.hidden is not None:
        _explain_filter(problem, params, rows.valid & ~jnp.isfinite(terms), start)
    subject, remedy = "The objective is", likelihood.traits.if_not_finite
    bad = np.flatnonzero(likelihood.counted_terms(rows) & ~jnp.isfinite(terms))
    if bad.size and not likelihood.is_local:
        if (own := np.flatnonzero(_faulty_rows(problem, theta, 0))).size:
            bad = own
        else:
            raise ValueError(f"{subject} not finite {start} in {bad.size} of its terms. {remedy}")
    for order, name in (1, "gradient"), (2, "Hessian"):
        if not bad.size:
            subject, remedy = f"The objective's {name} is", _NO_DERIVATIVE
            bad = np.flatnonzero(_faulty_rows(problem, theta, order))
    if not bad.size:
        raise ValueError(f"The objective's derivatives are not finite {start}. {remedy}")
    row = jax.tree.map(lambda column: column[bad[0]], rows)
    drift, diffusion = problem.model.coefficients(row.t, row.y, params, row.covariates)
    if problem.model.scheme == "euler" and not likelihood.traits.scheme and not diffusion.any():
        remedy += _VANISHES
    raise ValueError(
        f"{subject} not finite {start} in {bad.size} of its terms, first at "
        f"{problem.path.origin.locate(bad[0])}, where y is {row.y}, the drift is {drift} and the "
        f"diffusion is {diffusion.tolist()}. {remedy}"
    )


def _explain_filter(problem: Problem, params: PyTree, bad: Array, start: str) -> NoReturn:
    problem.stepper.check_reach(params, problem.path)
    where = problem.path.origin.locate(int(bad.argmax()))
    if not bad.any():
        raise ValueError(f"The objective's derivatives are not finite {start}. {_NO_DERIVATIVE}")
    raise ValueError(
        f"The filter is not finite {start}, first at {where}. "
        "The coefficients and the reading must be finite near the hidden state, and each reading "
        "needs some variance: give the model a `domain` or an error, or pass another `init`."
    )


@compiled
def _faulty_rows(problem: Problem, theta: Vector, order: int) -> Bool[Array, " n"]:
    """One row at a time, since a reverse derivative of them all would mix their faults."""

    def term(theta: Vector, row: Increments) -> Array:
        block, params = jax.tree.map(lambda x: x[None], row), problem.params(theta)
        if problem.likelihood.is_local:
            return problem.likelihood.terms_of(problem.stepper, params, block)[0]
        return problem.stepper.map(lambda step: step.log_phi + step.log_det, params, block)[0]

    def is_faulty(row: Increments) -> Array:
        def slope(theta: Vector) -> Array:
            return jax.grad(term)(theta, row) if order else term(theta, row)

        found = jax.jvp(slope, (theta,), (jnp.ones_like(theta),))[1] if order > 1 else slope(theta)
        return row.valid & ~jnp.isfinite(found).all()

    return jax.lax.map(is_faulty, problem.rows, batch_size=256)
