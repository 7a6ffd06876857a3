"""Parameters of which each series has its own value."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._compiler.checks import check_choice, check_count, check_type, listing
from .boxes import Entry, indexed, locate

MOST_EFFECTS, MOST_NODES = 4, 10_000
INITIALS = ("first", "stationary", "independent")
_MOST_NODES_ALONG_ONE = 100


@dataclass(frozen=True)
class Effect:
    """One scalar that differs among series: at random, with their covariates, or both."""

    entry: str
    index: tuple[int, ...]
    is_log: bool
    is_random: bool
    covariates: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return indexed(self.entry, self.index)

    def named(self, ending: str) -> str:
        """A parameter of its law, such as `mean_sd`."""
        return indexed(f"{self.entry}_{ending}", self.index)

    def common(self, params: Mapping[str, Any]) -> Array:
        """On the scale on which it is normal."""
        value = jnp.asarray(params[self.entry], float)[self.index]
        if not self.is_log:
            return value
        return jnp.log(jnp.where(value > 0, value, jnp.finfo(value.dtype).tiny ** 0.25))

    def value(self, normal: Array) -> Array:
        return jnp.exp(normal) if self.is_log else normal


@dataclass(frozen=True)
class Random:
    """How the series of a population differ. The random effects come before the others.

    Attributes:
        added: The parameters of their law.
        first: Those of them that link the effects to the first values. They depend on the shape
            of the data, so only a model that was prepared for some has any.
    """

    effects: tuple[Effect, ...]
    correlated: bool
    initial: str
    nodes: int | None
    added: tuple[str, ...] = ()
    first: tuple[str, ...] = ()

    @property
    def drawn(self) -> tuple[Effect, ...]:
        return tuple(effect for effect in self.effects if effect.is_random)

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for each in self.effects for name in each.covariates))

    @property
    def pairs(self) -> dict[str, tuple[Effect, Effect]]:
        """By the name of their correlation."""
        pairs = combinations(self.drawn, 2) if self.correlated else ()
        return {f"{one.name}_{other.name}_corr": (one, other) for one, other in pairs}

    def common(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """The parameters of the plain model."""
        return {name: value for name, value in params.items() if name not in self.added}

    def own(self, params: Mapping[str, Any], normal: Float[Array, " effects"]) -> dict[str, Any]:
        """Those of one series, from its effects on the scale on which they are normal."""
        found = self.common(params)
        for position, effect in enumerate(self.effects):
            value = effect.value(normal[position])
            if effect.index:
                value = jnp.asarray(found[effect.entry], float).at[effect.index].set(value)
            found[effect.entry] = value
        return found


def random_of(
    entries: tuple[Entry, ...] | None,
    names: Sequence[str],
    correlated: bool,
    covariates: Mapping[str, str | Sequence[str]] | None,
    initial: str,
    nodes: int | None,
) -> tuple[Random, tuple[Entry, ...]]:
    """The arguments of `with_random`, checked; and the parameters with those that they add."""
    if entries is None:
        raise ValueError("`with_random` needs a model with `bounds`, which name its parameters.")
    check_type("correlated", correlated, bool, "True or False")
    check_type("covariates", covariates or {}, Mapping, 'a dict such as {"mean": ["dose"]}')
    check_choice("initial", initial, INITIALS)
    drawn = [effect for name in names for effect in _effects(entries, "`with_random`", name)]
    if not drawn:
        raise ValueError('`with_random` needs the name of a parameter, as in with_random("mean").')
    if len(set(drawn)) < len(drawn):
        raise ValueError(f"`with_random` names a parameter twice: {listing(names)}.")
    if len(drawn) > MOST_EFFECTS:
        raise ValueError(
            f"At most {MOST_EFFECTS} parameters can be random, and these are {len(drawn)}: "
            f"{listing(effect.name for effect in drawn)}. For more, use js.observe in NumPyro."
        )
    if nodes is not None:
        most = min(_MOST_NODES_ALONG_ONE, int(MOST_NODES ** (1 / len(drawn)) + 1e-9))
        nodes = check_count("nodes", nodes, 3, most)
    effects = {effect.name: effect for effect in drawn}
    for name, given in (covariates or {}).items():
        columns = tuple(given) if isinstance(given, list | tuple) else (given,)
        for column in columns:
            check_type(f"covariates[{name!r}]", column, str, "the name of a covariate")
        for effect in _effects(entries, "`covariates`", name):
            known = effects.get(effect.name, replace(effect, is_random=False))
            effects[effect.name] = replace(known, covariates=(*known.covariates, *columns))
    random = Random(tuple(effects.values()), correlated, initial, nodes)
    added = [
        *(Entry(effect.named(x)) for effect in random.effects for x in effect.covariates),
        *(Entry(effect.named("sd"), (), 0.0, math.inf) for effect in drawn),
        *(Entry(name, (), -1.0, 1.0) for name in random.pairs),
    ]
    return replace(random, added=tuple(e.name for e in added)), extended(entries, added)


def extended(entries: tuple[Entry, ...], added: Sequence[Entry]) -> tuple[Entry, ...]:
    names = [entry.name for entry in (*entries, *added)]
    if taken := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise ValueError(
            f"`with_random` would give the model two parameters called {listing(taken)}. Rename "
            "the parameter or the covariate."
        )
    return (*entries, *added)


def _effects(entries: tuple[Entry, ...], argument: str, name: Any) -> list[Effect]:
    """One for each scalar that the name means."""
    if not isinstance(name, str):
        raise TypeError(
            f'{argument} takes names, as in with_random("mean", "sigma"); got {name!r}.'
        )
    if (found := locate(entries, name)) is None:
        known = listing(entry.name for entry in entries)
        raise ValueError(f"{argument} names {name!r}, but the parameters are {known}.")
    entry, index = found
    indices = list(np.ndindex(entry.shape)) if index is ... else [index]
    return [Effect(entry.name, at, bool(entry.box[0][at] >= 0), True) for at in indices]


def refuse_population(model: Any, what: str, remedy: str = "Use js.fit or js.sample.") -> None:
    """For a call that would give every series the common parameters."""
    if getattr(model, "random", None) is not None:
        raise ValueError(f"{what} does not take a model `with_random`. {remedy}")
