"""Bases for the drift, each with a default prior and a way to sum over the data."""

import abc
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ..._compiler.checks import check_count, check_type, is_concrete
from ..._compiler.hosted import offloaded
from ..._compiler.loops import segment_sum
from ..._compiler.settings import own_settings
from ..._numerics.arrays import namespace
from ..chunks import chunked_sum
from ..cleaning import as_floats
from ..states import Extent

MAX_LEVEL = 11
MAX_FUNCTIONS = 2 ** (MAX_LEVEL + 1) + 1


class Basis(eqx.Module):
    """Functions `φ_k` in nested levels. Calling it on states gives one column for each."""

    @abc.abstractmethod
    @own_settings
    def __call__(self, x: ArrayLike) -> Float[Array, "... k"]: ...

    @property
    @abc.abstractmethod
    def _sizes(self) -> tuple[int, ...]:
        """The number of functions up to each level."""

    @property
    def prior_sd(self) -> np.ndarray:
        """The default prior's standard deviations, at scale 1."""
        return np.ones(self._sizes[-1])

    @property
    def period(self) -> Array | None:
        return None

    def _contains(self, x: Array) -> Bool[Array, "..."]:
        return namespace(x).ones(x.shape, bool)

    @offloaded
    def _sums(self, state: Array, rise: Array, span: Array) -> tuple[Array, Array]:
        """`Σ φ(state) rise` and `Σ φ(state) φ(state)ᵀ span`."""

        def total(state: Array, rise: Array, span: Array) -> tuple[Array, Array]:
            values = self(state)
            return rise @ values, values.T @ (span[:, None] * values)

        return chunked_sum(total, state, rise, span)


class OnDomain(Basis):
    """A basis on an interval, or on a circle."""

    level: int = eqx.field(static=True)
    domain: Float[Array, " 2"]
    periodic: bool = eqx.field(static=True)

    def __init__(self, level: int, domain: Any, periodic: bool, highest: int) -> None:
        self.level = check_count("level", level, 0, highest)
        check_type("periodic", periodic, bool, "True or False")
        ends = as_floats(domain)
        if ends.shape != (2,) or (is_concrete(ends) and not 0 < ends[1] - ends[0] < np.inf):
            raise ValueError(f"`domain` must be a finite pair (low, high); got {domain}.")
        self.domain, self.periodic = ends, periodic

    @property
    def _extent(self) -> Extent:
        return Extent(self.domain[0], self.domain[1] - self.domain[0], self.periodic)

    @property
    def period(self) -> Array | None:
        return self._extent.width if self.periodic else None

    def _contains(self, x: Array) -> Bool[Array, "..."]:
        return self.periodic | ((self.domain[0] <= x) & (x <= self.domain[1]))


class FaberSchauder(OnDomain):
    """Tents of halving width, which span the broken lines on `2^(level + 1)` equal cells.

    With `u` the position in the domain and `Λ` the unit tent on [0, 1], the functions are
    `1 − Λ(u)` (on an interval, `1 − u` and `u`), then `Λ(2^j u − k)` for `j = 0…level` and
    `k = 0…2^j − 1` (van Waaij, "Posterior distribution", 2021). By default their coefficients are
    independent with standard deviation `λ 2^(−j/2)`, which makes the drift a Brownian motion in
    the state. Smoother priors give bands that cover less when the drift bends.

    Args:
        level: The finest level, at most 11.
        domain: The interval `(low, high)`.
        periodic: Whether the functions repeat beyond it.

    Example:
        >>> js.FaberSchauder(1)(0.25).tolist()
        [0.5, 0.5, 1.0, 0.0]
    """

    def __init__(self, level: int, domain: Any = (0, 1), periodic: bool = True) -> None:
        super().__init__(level, domain, periodic, MAX_LEVEL)

    @own_settings
    def __call__(self, x: ArrayLike) -> Float[Array, "... k"]:
        return self._at(self._extent.position(jnp.asarray(x)))

    @property
    def _sizes(self) -> tuple[int, ...]:
        return tuple(2 ** (j + 1) + (not self.periodic) for j in range(self.level + 1))

    @property
    def prior_sd(self) -> np.ndarray:
        return np.r_[np.ones(1 if self.periodic else 2), self._tents[0] ** -0.5]

    def _sums(self, state: Array, rise: Array, span: Array) -> tuple[Array, Array]:
        """Each state touches two hat functions, so the pass over the data ignores the level."""
        xp = namespace(state)
        cells = 2 ** (self.level + 1)
        cell, right = self._extent.locate(state, cells)
        left = 1 - right

        def by_cell(weight: Array) -> Array:
            return segment_sum(weight, cell, cells)[:, None]

        nodes = self._at(xp.linspace(0, 1, cells + 1))
        low, high = nodes[:-1], nodes[1:]
        cross = by_cell(span * left * right)
        banded = xp.pad(by_cell(span * left**2) * low + cross * high, ((0, 1), (0, 0)))
        banded += xp.pad(by_cell(span * right**2) * high + cross * low, ((1, 0), (0, 0)))
        return self._extent.histogram(state, rise, cells) @ nodes, nodes.T @ banded

    @property
    def _tents(self) -> tuple[np.ndarray, np.ndarray]:
        """`2^j` and `k` for each tent."""
        counts = 2 ** np.arange(self.level + 1)
        density = np.repeat(counts, counts)
        return density.astype(float), np.arange(1.0, len(density) + 1) - density

    def _at(self, position: Array) -> Array:
        xp = namespace(position)
        u = position[..., None]
        density, shift = (xp.broadcast_to(p, (*position.shape, len(p))) for p in self._tents)
        tents = xp.maximum(1 - xp.abs(2 * (density * u - shift) - 1), 0)
        first = [1 - tents[..., :1]] if self.periodic else [1 - u, u]
        return xp.concatenate([*first, tents], axis=-1)


class Fourier(OnDomain):
    """Sines and cosines up to frequency `level`.

    With `u` the position in the domain, the functions are `1`, then `√2 sin(2π f u)` and
    `√2 cos(2π f u)` for `f = 1…level`; on an interval, `1` and `√2 cos(π f u)`. By default their
    coefficients are independent with standard deviation `λ/f`, and `λ` for the constant.

    Args:
        level: The highest frequency, at most 2,048.
        domain: The interval `(low, high)`.
        periodic: Whether the functions repeat beyond it.

    Example:
        >>> js.Fourier(3, (-np.pi, np.pi))(jnp.zeros(5)).shape
        (5, 7)
    """

    def __init__(self, level: int, domain: Any = (0, 1), periodic: bool = True) -> None:
        super().__init__(level, domain, periodic, MAX_FUNCTIONS // 2)

    @own_settings
    def __call__(self, x: ArrayLike) -> Float[Array, "... k"]:
        u = self._extent.position(jnp.asarray(x))
        angle = jnp.tensordot(u, jnp.pi * jnp.arange(1, self.level + 1), 0)
        waves = [jnp.sin(2 * angle), jnp.cos(2 * angle)] if self.periodic else [jnp.cos(angle)]
        columns = jnp.sqrt(2.0) * jnp.stack(waves, -1).reshape(*u.shape, self._sizes[-1] - 1)
        return jnp.concatenate([jnp.ones_like(u)[..., None], columns], axis=-1)

    @property
    def _sizes(self) -> tuple[int, ...]:
        return tuple(1 + f * (1 + self.periodic) for f in range(self.level + 1))

    @property
    def prior_sd(self) -> np.ndarray:
        return np.r_[1, np.repeat(np.arange(1.0, self.level + 1) ** -1, 1 + self.periodic)]


class Functions(Basis):
    """The user's functions of one state. Level `j` holds the first `j + 1`."""

    functions: tuple[Callable[[Array], ArrayLike], ...] = eqx.field(static=True)

    @own_settings
    def __call__(self, x: ArrayLike) -> Float[Array, "... k"]:
        def values(state: Array) -> Array:
            columns = [jnp.asarray(function(state), state.dtype) for function in self.functions]
            if any(column.ndim for column in columns):
                raise ValueError("Each function of `basis` must give one number for one state.")
            return jnp.stack(columns)

        return jnp.vectorize(values, signature="()->(k)")(jnp.asarray(x, float))

    @property
    def _sizes(self) -> tuple[int, ...]:
        return tuple(range(1, len(self.functions) + 1))


def as_basis(basis: Any) -> Basis:
    if isinstance(basis, Basis):
        return basis
    if not (isinstance(basis, Sequence) and basis and all(map(callable, basis))):
        raise TypeError(
            "`basis` must be js.FaberSchauder(level), js.Fourier(level) or a list of functions "
            f"of the state; got {basis!r}."
        )
    if len(basis) > MAX_FUNCTIONS:
        raise ValueError(f"`basis` may hold {MAX_FUNCTIONS} functions; got {len(basis)}.")
    return Functions(tuple(basis))
