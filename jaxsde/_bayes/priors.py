"""Independent NumPyro priors on the free parameters, restricted to the model's box."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from .._estimation.problem import Problem
from .._model.layout import Entry
from .._model.sde import Scalar
from .._numerics.checks import check_type, is_concrete, listing
from .._optimisation.objective import Vector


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
    unbounded = [e.name for e in entries.values() if not (e.fixed or math.isfinite(e.high - e.low))]
    if problem.model.prior is None and (improper := [n for n in unbounded if n not in prior]):
        raise ValueError(
            f"A uniform prior on the infinite range of {listing(improper)} would be improper. "
            "Pass `prior={name: a NumPyro distribution}`, or give finite bounds."
        )
    return dict(prior)


def _check_overlap(entry: Entry, law: Any) -> None:
    support = _support(law)
    low, high = getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)
    if is_concrete(low, high) and np.any(
        np.maximum(low, entry.low) >= np.minimum(high, entry.high)
    ):
        raise ValueError(
            f"`prior[{entry.name!r}]` lies on ({low}, {high}), outside the parameter's bounds "
            f"({entry.low:g}, {entry.high:g})."
        )


def _support(law: Any) -> Any:
    return getattr(law.support, "base_constraint", law.support)


class Prior:
    """The joint prior on the vector of free parameters."""

    def __init__(self, problem: Problem, given: Mapping[str, Any]) -> None:
        import numpyro.distributions as dist

        self.layout = problem.layout
        self.entries = [entry for entry in self.layout.entries if not entry.fixed]
        defaults = {} if problem.model.prior is None else problem.model.prior(problem.path)
        known = {**defaults, **given}
        self.laws = {
            e.name: known[e.name] if e.name in known else dist.Uniform(e.low, e.high)
            for e in self.entries
        }
        self.limits = {entry.name: _limits(entry, self.laws[entry.name]) for entry in self.entries}

    @property
    def box(self) -> tuple[Vector, Vector]:
        def side(which: int, infinity: float) -> Vector:
            ends = ((e, self.limits[e.name][which]) for e in self.entries)
            full = {e.name: jnp.full(e.shape, infinity if x is None else x) for e, x in ends}
            return self.layout.pack(full, free_only=True)

        return side(0, -math.inf), side(1, math.inf)

    def log_density(self, theta: Vector) -> Scalar:
        values = self.layout.split(theta, free_only=True)
        return sum((law.log_prob(values[k]).sum() for k, law in self.laws.items()), jnp.zeros(()))

    def draw(self, key: PRNGKeyArray) -> Vector:
        """From the laws as given; a draw may fall outside the model's box."""
        keys = jax.random.split(key, len(self.entries))
        laws = ((e, self.laws[e.name]) for e in self.entries)
        values = {
            e.name: law.sample(k, () if law.shape() else e.shape)
            for k, (e, law) in zip(keys, laws, strict=True)
        }
        return self.layout.pack(values, free_only=True)

    def constrain(self, free: Vector) -> tuple[Vector, Scalar]:
        """The point of the box for an unconstrained vector, and the map's log Jacobian."""
        maps, parts = self._maps(), self.layout.split(free, free_only=True)
        values = {name: maps[name](part) for name, part in parts.items()}
        volume = sum(maps[k].log_abs_det_jacobian(parts[k], values[k]).sum() for k in parts)
        return self.layout.pack(values, free_only=True), jnp.asarray(volume)

    def unconstrain(self, theta: Vector) -> Vector:
        maps, parts = self._maps(), self.layout.split(theta, free_only=True)
        return self.layout.pack({k: maps[k].inv(v) for k, v in parts.items()}, free_only=True)

    def _maps(self) -> dict[str, Any]:
        from numpyro.distributions import biject_to, constraints

        def support(low: Any, high: Any) -> Any:
            if low is None:
                return constraints.real if high is None else constraints.less_than(high)
            return (
                constraints.greater_than(low) if high is None else constraints.interval(low, high)
            )

        return {name: biject_to(support(*limits)) for name, limits in self.limits.items()}


def _limits(entry: Entry, law: Any) -> tuple[Array | None, Array | None]:
    """The ends of the law's support within the box; None where there is no end."""
    support = _support(law)

    def end(bound: float, attribute: str, tighter: Any) -> Array | None:
        own = getattr(support, attribute, None)
        if own is None or (isinstance(own, float) and math.isinf(own)):
            return jnp.asarray(bound) if math.isfinite(bound) else None
        return tighter(bound, own)

    return end(entry.low, "lower_bound", jnp.maximum), end(entry.high, "upper_bound", jnp.minimum)
