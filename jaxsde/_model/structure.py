"""What a model's program proves about it, for every value of its parameters, state and time."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from .._compiler.dependence import Broken, sources
from .._compiler.programs import jit
from .._data.path import Path
from .layout import Layout
from .sde import SDE

TIME, STATE, COVARIATES = "t", "y", "x"
Coefficients = Callable[[Array, Array, PyTree, Any], tuple[Array, ...]]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Structure:
    """Which inputs enter the drift, its slope in the state, and the diffusion.

    The inputs are `TIME`, `STATE`, `COVARIATES`, and the positions of the parameters' leaves. They
    are read from the operations, so no value is tried. An input that is absent has no effect; one
    that is present may still cancel.
    """

    drift: frozenset[Any]
    slope: frozenset[Any]
    diffusion: frozenset[Any]
    error: frozenset[Any] = frozenset()  # of the readings
    levels: frozenset[Any] = frozenset()  # the leaves in which the drift has one slope everywhere
    multipliers: frozenset[Any] = frozenset()  # those in which its slope holds no parameter

    @classmethod
    def of(cls, model: SDE, params: PyTree, y: Any, covariates: Any) -> "Structure":
        """Only the arguments' shapes are read. A model is traced once for each set of them."""
        return _of_model(model, params, y, covariates)

    @classmethod
    def of_function(cls, coefficients: Coefficients, params: PyTree, y: Any, x: Any) -> "Structure":
        """From a function of `(t, y, params, x)` that gives a drift, a diffusion and any error."""
        leaves, others = eqx.partition(params, eqx.is_inexact_array)
        (leaves, tree), ones = jax.tree.flatten(leaves), jnp.ones(jnp.shape(y))

        def parts(t: Array, y: Array, x: Any, *leaves: Array) -> list[Array]:
            def at(y: Array, leaves: Any) -> tuple[Array, ...]:
                return coefficients(t, y, eqx.combine(jax.tree.unflatten(tree, leaves), others), x)

            drift, root, *error = at(y, leaves)
            # A callback has no derivative, and Euler's scheme needs none in the state.
            slope, pushes = drift, [drift] * len(leaves)
            with suppress(ValueError, NotImplementedError):
                _, slope = jax.jvp(lambda y: at(y, leaves)[0], (y,), (ones,))
            with suppress(ValueError, NotImplementedError):
                pushes = list(jax.grad(lambda leaves: at(y, leaves)[0].sum())(leaves))
            return [drift, slope, root, jnp.asarray(error), *pushes]

        inputs = {TIME: jnp.zeros(()), STATE: ones, COVARIATES: x}
        drift, slope, root, error, *pushes = sources(parts, inputs | dict(enumerate(leaves)))
        levels = (leaf for leaf, push in enumerate(pushes) if push.isdisjoint(inputs))
        multipliers = (
            leaf for leaf, push in enumerate(pushes) if push.isdisjoint(range(len(pushes)))
        )
        return cls(drift, slope, root, error, frozenset(levels), frozenset(multipliers))

    @property
    def has_time(self) -> bool:
        return TIME in self.drift | self.diffusion

    @property
    def is_autonomous(self) -> bool:
        """Whether neither time nor a covariate enters the coefficients."""
        return not self.has_time and COVARIATES not in self.drift | self.diffusion

    @property
    def is_affine(self) -> bool:
        """Whether the drift is affine in the state: its slope is constant, and it has no jump."""
        return STATE not in self.slope and Broken(STATE) not in self.drift

    @property
    def is_normal(self) -> bool:
        """Whether a step's law is exactly normal."""
        return self.is_affine and STATE not in self.diffusion

    @property
    def is_linear(self) -> bool:
        """Whether, besides, time enters neither coefficient, so that an exponential gives it."""
        return self.is_normal and not self.has_time

    @property
    def has_one_flow(self) -> bool:
        """Whether, besides, steps of one length share that exponential."""
        return self.is_linear and COVARIATES not in self.slope | self.diffusion


def structure_of(model: SDE, layout: Layout, path: Path) -> Structure:
    """With the layout's entries as the labels of the parameters."""
    zeros = {entry: np.zeros(entry.shape, path.dy.dtype) for entry in layout.entries}
    params = layout.assemble({entry.name: x for entry, x in zeros.items()})
    by_id = {id(x): entry for entry, x in zeros.items()}
    leaves = jax.tree.leaves(eqx.filter(params, eqx.is_inexact_array))
    entries: dict[Any, Any] = {position: by_id.get(id(x)) for position, x in enumerate(leaves)}
    x = jax.tree.map(lambda column: np.zeros(column.shape[1:], column.dtype), path.covariates)
    found = Structure.of(model, params, np.zeros(state_shape(model, path), path.dy.dtype), x)
    return Structure(*(frozenset(entries.get(x, x) for x in part) for part in vars(found).values()))


def state_shape(model: SDE, path: Path) -> tuple[int, ...]:
    reading = path.y.shape[1:]
    return reading if model.hidden is None else model.hidden.state_shape(reading)


@partial(jit, run=False)
def _of_model(model: SDE, params: PyTree, y: Any, x: Any) -> Structure:
    def coefficients(t: Array, y: Array, params: PyTree, x: Any) -> tuple[Array, ...]:
        if model.hidden is None:
            return model.coefficients(t, y, params, x)
        seen = model.hidden.observation
        return *model.coefficients(t, y, params, x), seen.root(
            t, y, params, x, seen.mean(t, y, params, x)
        )

    return Structure.of_function(coefficients, params, y, x)
