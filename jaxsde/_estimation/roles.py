"""What the form of a model says about its parameters, which guides a climb from a poor start."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from .._compiler.dependence import depends_on
from .._compiler.hosted import offloaded
from .._compiler.trees import with_fields
from .._numerics.matrices import rank
from .._numerics.special import generic_point
from .._objective.fast.interleaved import Vector
from .._objective.problem import Problem
from .._optimisation.newton import Box, Roles

_ROUNDINGS = 8  # what is left of a dependent row, for each column


def guidance_for(problem: Problem, start: Vector) -> tuple[Box, Roles]:
    """The box and the roles for a climb from `start`."""
    return _guidance(with_fields(problem.without_data(), likelihood=None), start)


@offloaded
def _guidance(problem: Problem, start: Vector) -> tuple[Box, Roles]:
    roles = _roles_of(problem)
    return _box_on_the_side_of(start, problem, roles), roles


def _roles_of(problem: Problem) -> Roles:
    scales = _by_scalar(problem, problem.in_diffusion())
    if scales.all() or problem.model.drift is None:
        return Roles(scales, np.zeros_like(scales))
    return Roles(scales, ~scales & _by_scalar(problem, _shifts_the_drift(problem)))


def _box_on_the_side_of(start: Vector, problem: Problem, roles: Roles) -> Box:
    """The box, cut at zero for each parameter whose zero makes the diffusion degenerate.

    No continuous ascent passes there, but a long step could, and would turn σ into −σ.
    """
    low, high = problem.layout.box
    if not (open_ended := roles.scales & (low < 0) & (high > 0)).any():
        return low, high
    walls = open_ended & _degenerates_at_zero(problem)
    return jnp.where(walls & (start > 0), 0, low), jnp.where(walls & (start < 0), 0, high)


def _by_scalar(problem: Problem, by_entry: list[bool]) -> np.ndarray:
    return problem.layout.spread(by_entry)[problem.layout.free]


def _shifts_the_drift(problem: Problem) -> list[bool]:
    """For each entry of the layout, whether the drift's slope in it is the same at every row."""
    layout = problem.layout

    def slopes(values: dict[str, Any], row: tuple) -> list[Array]:
        def drift(values: dict[str, Array]) -> Array:
            t, y, x = row
            return problem.model.coefficients(t, y, layout.assemble(values), x)[0].sum()

        found = jax.grad(drift)(values)
        return [found[entry.name] for entry in layout.entries]

    row = problem.example_row()
    values = {entry.name: np.zeros(entry.shape, row[0].dtype) for entry in layout.entries}
    return [not varies for varies in depends_on(lambda row: slopes(values, row), row)]


def _degenerates_at_zero(problem: Problem) -> Bool[Array, " p"]:
    """Judged at a point with no special values, so that it holds whatever the others are."""
    t, y, x = jax.tree.map(lambda like: generic_point(like.shape), problem.example_row())
    theta = generic_point((problem.size,))

    zeroed = np.where(np.eye(problem.size + 1, problem.size, dtype=bool), 0, theta)

    def root_at(theta: Any, x: Any) -> Array:
        return problem.model.coefficients(t, y, problem.params(theta), x)[1]

    def degenerates(x: Any) -> Array:
        def rank_at(theta: Any) -> Array:
            if (root := root_at(theta, x)).ndim < 2:
                return (root != 0).sum()
            return rank(root, _ROUNDINGS * max(root.shape) * np.finfo(theta.dtype).eps)

        ranks = jax.lax.stop_gradient(jax.vmap(rank_at)(zeroed))
        return ranks[:-1] < ranks[-1]

    found = degenerates(x)
    # A covariate that indexes a parameter has no value between whole numbers, so each is tried.
    for name in problem.model.covariates:
        wholes = np.add.outer(np.arange(problem.size), 0 * x[name]).astype(theta.dtype)
        each = jax.vmap(lambda whole, name=name: degenerates(x | {name: whole}))(wholes)
        found |= each.any(0) & jnp.isnan(jax.jit(root_at)(theta, x)).all()
    return found
