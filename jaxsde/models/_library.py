"""A drift that is a sum of many terms, for `select` to choose among."""

import inspect
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._compiler.checks import check_count, check_type, written_in_jax
from .._compiler.formulas import called
from .._data.increments import Increments
from .._data.pieces import row_by_row
from .._model.built_once import built_once
from .._model.sde import SDE, Scalar
from .._numerics.arrays import namespace
from .._numerics.matrices import product, solve
from ._guess import POSITIVE, REAL, Guess, Statistics, ready
from ._several import check_states

Named = tuple[tuple[str, Callable[..., Any]], ...]

MOST_COEFFICIENTS = 10_000
_DEGREE, _REWEIGHTINGS = 3, 5


def library(
    states: int = 1,
    degree: int | None = None,
    *,
    terms: Mapping[str, Callable[..., Any]] | None = None,
) -> SDE:
    """`dY_i = Σ_k C[i, k] f_k(Y) dt + sigma[i] dW_i`, where the `f_k` are a library of terms.

    `js.select` finds which of them the data support. The monomials come first, by degree: for two
    states, `1, x, y, x², xy, y², …`. Your own terms follow. With one state, `C` is a vector and
    `sigma` a number. Brunton, Proctor and Kutz (2016).

    Args:
        degree: The highest of the monomials. By default it is 3, or there are none if you give
            `terms`.
        terms: Your own functions by name. Each takes `y`, or `(t, y)`, and returns one number.

    Example:
        >>> js.models.library(2, 1, terms={"sin x": lambda y: jnp.sin(y[0])}).bounds["C"][0].shape
        (2, 4)
    """
    states = check_states(states)
    check_type("terms", {} if terms is None else terms, Mapping, "a dict from names to functions")
    for name, function in (named := tuple((terms or {}).items())):
        if not (isinstance(name, str) and name and callable(function)):
            raise TypeError(
                "`terms` must be a dict from names to functions, such as "
                f'{{"sin y": jnp.sin}}; got {name!r}: {function!r}.'
            )
    if degree is not None or not named:
        degree = check_count("degree", _DEGREE if degree is None else degree, 0, 100)
    if states * _count(states, degree, named) > MOST_COEFFICIENTS:
        raise ValueError(
            f"The coefficients, states × terms, must be at most {MOST_COEFFICIENTS:,}; got "
            f"{states} × {_count(states, degree, named):,}. Give a lower `degree`."
        )
    # A cache would keep the user's functions, and their compiled programs, for ever.
    return _build(states, degree, named) if named else _polynomials(states, degree)


@built_once
def _polynomials(states: int, degree: int | None) -> SDE:
    return _build(states, degree, ())


def _build(states: int, degree: int | None, named: Named) -> SDE:
    shape = (states,) if states > 1 else ()
    # Each monomial is a product of entries of (1, y).
    choices = itertools.combinations_with_replacement(range(states + 1), max(degree or 0, 1))
    factors = np.array(list(choices)[: _count(states, degree, ())], int).T

    def monomials(y: Float[Array, "d *n"]) -> Float[Array, "m *n"]:
        xp = namespace(y)
        padded = xp.concatenate([xp.ones_like(y[:1]), y])
        return math.prod((padded[each] for each in factors[1:]), start=padded[factors[0]])

    def values(t: Scalar, y: Array) -> Float[Array, " m"]:
        parts = [] if degree is None else [monomials(y.reshape(-1))]
        return jnp.concatenate(parts + [_term(*each, t, y)[None] for each in named])

    def drift(t: Scalar, y: Array, p: dict[str, Array]) -> Array:
        if y.shape != shape:
            raise ValueError(
                f"This library is for {states} state{'s' if shape else ''}, but a state has shape "
                f"{y.shape}. Use js.models.library({y.size})."
            )
        return product(p["C"].reshape(states, -1), values(t, y)).reshape(shape)

    of_rows = row_by_row(lambda rows: jax.vmap(values)(rows.t, rows.y))

    def guess(found: Statistics | list[Statistics]) -> tuple:
        by_state = found if isinstance(found, list) else [found]
        xp, rows = by_state[0].xp, by_state[0].rows
        y, dy = (xp.stack([getattr(s.rows, part) for s in by_state]) for part in ("y", "dy"))
        rows = rows._replace(y=y.T.reshape(-1, *shape), dy=dy.T.reshape(-1, *shape))
        design = xp.asarray(of_rows(rows)).T if named else monomials(y)
        coefficients, widths, sigma = _regression(rows, design, dy)
        return Guess(*(x.reshape(*shape, -1) for x in (coefficients, widths))), sigma.reshape(shape)

    size = (*shape, _count(states, degree, named))
    bounds = {"C": (np.full(size, REAL[0]), REAL[1]), "sigma": (np.zeros(shape), POSITIVE[1])}
    several = states if shape else None
    return ready("library", drift, lambda t, y, p: p["sigma"], bounds, guess, states=several)


def _count(states: int, degree: int | None, named: Named) -> int:
    return (0 if degree is None else math.comb(states + degree, states)) + len(named)


def _term(name: str, function: Callable[..., Any], t: Scalar, y: Array) -> Scalar:
    with written_in_jax(f"terms[{name!r}]"):
        value = jnp.asarray(function(t, y) if _takes_time(function) else function(y), float)
    if value.size != 1:
        raise ValueError(f"`terms[{name!r}]` must return one number; got shape {value.shape}.")
    is_sum = any(sign in name for sign in "+-") and not name.endswith(")")
    return called(f"({name})" if is_sum else name, value.reshape(()))


def _takes_time(function: Callable[..., Any]) -> bool:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return False
    return sum(x.default is x.empty and x.kind <= x.POSITIONAL_OR_KEYWORD for x in parameters) == 2


def _regression(
    rows: Increments, design: Float[Array, "m n"], dy: Float[Array, "d n"]
) -> tuple[Float[Array, "d m"], Float[Array, "d m"], Float[Array, " d"]]:
    """Least squares that discounts outliers: the coefficients, a prior's widths, and σ.

    It starts from no drift, since least squares itself would bend to fit a spike.
    """
    xp, root_h = namespace(design, dy), rows.h[None] ** 0.5
    design, target = design * root_h, dy / root_h
    # An outlier's squared residual is beyond this; ordinary ones keep nearly all their weight.
    limit, ridge = 2 * len(dy) + 12, 100 * xp.finfo(dy.dtype).eps
    moving = rows.valid[None] & (dy != 0)

    def scale(residuals: Array) -> Array:
        logs = xp.log(xp.where(moving & (residuals != 0), xp.abs(residuals), 1))
        return xp.exp(logs.sum(1) / xp.maximum(moving.sum(1), 1) + (np.euler_gamma + np.log(2)) / 2)

    residuals = target
    for _ in range(_REWEIGHTINGS):
        squares = ((residuals / scale(residuals)[:, None]) ** 2).sum(0)
        weights = xp.where(rows.valid, xp.exp(-(xp.minimum(squares / limit, 4) ** 4)), 0)
        gram = (weighted := design * weights[None]) @ design.T
        unit = xp.where(gram.diagonal() > 0, gram.diagonal(), 1)[:, None] ** -0.5
        system = gram * unit * unit.T + ridge * xp.eye(len(gram))
        sides = unit * (weighted @ target.T)
        coefficients = (unit * (np.linalg.solve if xp is np else solve)(system, sides)).T
        residuals = target - coefficients @ design
    sigma = scale(residuals)
    return coefficients, 30 * (xp.abs(coefficients) + sigma[:, None] * unit.T), sigma
