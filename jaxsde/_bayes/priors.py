"""Independent NumPyro priors on the free parameters, restricted to the model's box."""

import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from .._compiler.checks import check_type, is_concrete, listing
from .._compiler.trees import with_fields
from .._estimation.maximum import start_of
from .._estimation.population.start import pooled_problem
from .._estimation.starts.hidden import can_be_guessed, default_errors, hidden_priors
from .._estimation.starts.lattice import lattice_priors
from .._model.boxes import Entry
from .._model.jumps import JUMP_NAMES, jump_priors
from .._model.layout import Layout
from .._model.sde import Scalar
from .._objective.interface import Vector
from .._objective.problem import Problem


def check_prior(problem: Problem, prior: Mapping[str, Any] | None) -> dict[str, Any]:
    """The user's priors, once it is known that every other parameter has a proper default."""
    import numpyro.distributions as dist

    prior = {} if prior is None else prior
    check_type("prior", prior, Mapping, "a dict of NumPyro distributions by name")
    entries = {entry.name: entry for entry in problem.layout.entries}
    for name, law in prior.items():
        if name not in entries:
            raise ValueError(f"`prior` names {name!r}, but the parameters are {listing(entries)}.")
        check_type(f"prior[{name!r}]", law, dist.Distribution, "a NumPyro distribution")
        if law.is_discrete or law.shape() not in ((), entries[name].shape):
            raise ValueError(
                f"`prior[{name!r}]` must be continuous, and shaped like its parameter."
            )
        _check_overlap(entries[name], law)
    unbounded = [e.name for e in entries.values() if not (np.isfinite(e.box).all(0) | e.held).all()]
    random = problem.model.random
    covered = {*prior, *_with_defaults(problem), *(random.added if random else ())}
    if improper := [name for name in unbounded if name not in covered]:
        raise ValueError(
            f"A uniform prior on the infinite range of {listing(improper)} would be improper. "
            "Pass `prior={name: a NumPyro distribution}`, or give finite bounds."
        )
    return dict(prior)


def _with_defaults(problem: Problem) -> list[str]:
    model = problem.model
    own = () if model.hidden is None else model.hidden.own
    if own and not problem.stepper.lattice and not can_be_guessed(with_fields(problem, init={})):
        return []
    names = [e.name for e in problem.layout.entries if model.prior and e.name not in own]
    return names + default_errors(problem)


def _defaults(problem: Problem) -> dict[str, Any]:
    if problem.model.random is not None:
        problem = pooled_problem(problem)
    if problem.stepper.lattice:
        return lattice_priors(with_fields(problem, init={}))
    if problem.model.hidden is not None:
        return hidden_priors(with_fields(problem, init={}))
    return {} if problem.model.prior is None else problem.model.prior(problem.path)


def _check_overlap(entry: Entry, law: Any) -> None:
    low, high = _support(law)
    if is_concrete(low, high) and np.any(
        (np.maximum(low, entry.box[0]) >= np.minimum(high, entry.box[1])) & ~entry.held
    ):
        raise ValueError(
            f"`prior[{entry.name!r}]` lies on ({low}, {high}), outside the parameter's bounds "
            f"({entry.box[0]}, {entry.box[1]})."
        )


def _support(law: Any) -> tuple[Any, Any]:
    support = getattr(law.support, "base_constraint", law.support)
    return getattr(support, "lower_bound", -math.inf), getattr(support, "upper_bound", math.inf)


class Prior(eqx.Module):
    """The joint prior on the vector of free parameters.

    Attributes:
        box: The ends of its support within the model's box.
    """

    layout: Layout
    fixed: dict[str, Array]
    laws: list[Any]
    box: tuple[Vector, Vector]
    _has_end: tuple[tuple[bool, ...], ...] = eqx.field(static=True)  # below, and above

    def __init__(self, problem: Problem, given: Mapping[str, Any]) -> None:
        self.layout, self.fixed = problem.layout, problem.fixed
        defaults = _defaults(problem)
        needs_jumps = problem.model.has_jumps and not given.keys() >= set(JUMP_NAMES)
        if needs_jumps and (start := start_of(problem)) is not None:
            defaults = jump_priors(problem.params(start)) | defaults
        known = {**defaults, **given}
        self.laws = [known[e.name] if e.name in known else _uniform(e) for e in self.entries]
        (low, high), (own_low, own_high) = self.layout.box, map(self._ends, (0, 1))
        self.box = jnp.maximum(low, own_low[0]), jnp.minimum(high, own_high[0])
        finite = np.isfinite([low, high]) | [own_low[1], own_high[1]]
        self._has_end = tuple(map(tuple, finite.tolist()))

    @property
    def entries(self) -> list[Entry]:
        return self.layout.estimated

    def _ends(self, side: int) -> tuple[Vector, np.ndarray]:
        """One end of the laws' own supports, and where it is finite; a traced end is."""
        ends = {e.name: _support(law)[side] for e, law in zip(self.entries, self.laws, strict=True)}
        finite = [
            np.broadcast_to(not is_concrete(x := ends[e.name]) or np.isfinite(x), e.shape)[~e.held]
            for e in self.entries
        ]
        whole = {e.name: jnp.broadcast_to(ends[e.name], e.shape) for e in self.entries}
        return self.layout.pack(whole, free_only=True), np.concatenate(finite)

    def log_density(self, theta: Vector) -> Scalar:
        values, total = self.layout.fill(theta, self.fixed), jnp.zeros(())
        for entry, law in zip(self.entries, self.laws, strict=True):
            each = law.log_prob(values[entry.name])
            independent = entry.fixed and not law.event_shape
            total += (jnp.where(entry.held, 0, each) if independent else each).sum()
        return total

    def draw(self, key: PRNGKeyArray) -> Vector:
        """From the laws as given; a draw may fall outside the model's box."""
        keys = jax.random.split(key, len(self.entries))
        values = {
            entry.name: law.sample(key, () if law.shape() else entry.shape)
            for key, entry, law in zip(keys, self.entries, self.laws, strict=True)
        }
        return self.layout.pack(values, free_only=True)

    def constrain(self, free: Vector) -> tuple[Vector, Scalar]:
        """The point of the box for an unconstrained vector, and the map's log Jacobian."""
        both, one, origin, reach = self._maps()
        limits = jnp.finfo(free.dtype)
        share = jnp.clip(jax.nn.sigmoid(free), limits.tiny, 1 - limits.eps)
        moved = jnp.where(both, share, jnp.where(one, jnp.exp(jnp.where(one, free, 0)), free))
        between = jnp.log(jnp.abs(reach)) - jax.nn.softplus(free) - jax.nn.softplus(-free)
        return origin + reach * moved, jnp.where(both, between, jnp.where(one, free, 0)).sum()

    def unconstrain(self, theta: Vector) -> Vector:
        both, one, origin, reach = self._maps()
        moved = (theta - origin) / reach
        odds = jnp.where(both | one, moved, 1) / (1 - jnp.where(both, moved, 0))
        return jnp.where(both | one, jnp.log(odds), moved)

    def _maps(self) -> tuple[np.ndarray, np.ndarray, Array, Array]:
        """A scalar is `origin + reach · f`; `f` is logistic for two ends, exponential for one."""
        (low, high), (has_low, has_high) = self.box, np.array(self._has_end)
        both = has_low & has_high
        origin = jnp.where(has_low, low, jnp.where(has_high, high, 0))
        reach = jnp.where(both, high - origin, jnp.where(has_high, -1, 1.0))
        return both, has_low ^ has_high, origin, reach


def _uniform(entry: Entry) -> Any:
    import numpyro.distributions as dist

    low, high = entry.box
    return dist.Uniform(np.where(entry.held, 0.0, low), np.where(entry.held, 1.0, high))
