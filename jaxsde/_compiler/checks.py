"""Checks of arguments, which raise at once and name the argument."""

import math
import numbers
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

from .edits import ignoring_own_writes

X64_LINE = 'js.setup(), or jax.config.update("jax_enable_x64", True)'

# The limits that several calls share. The manual's page on limits lists them all.
MOST_COUNT = 10**9  # of anything that has no lower limit
MOST_VALUES = 10**8  # in one result
MOST_DRAWS = 10**7
MOST_SUBSTEPS = 10**7


def is_concrete(*trees: Any) -> bool:
    """Whether every value is known now, rather than traced by `jit`, `vmap` or `grad`."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def are_numbers(*leaves: object) -> bool:
    """JAX also makes results whose leaves are shapes, axes or None."""
    return all(isinstance(leaf, jax.Array | np.ndarray | np.generic) for leaf in leaves)


def float_dtype() -> np.dtype:
    """float64 if JAX's 64-bit mode is on, and otherwise float32."""
    return jax.dtypes.canonicalize_dtype(np.float64)


def require_x64(what: str) -> None:
    if float_dtype() != np.float64:
        raise ValueError(f"{what} cannot be right in float32. Add at the top: {X64_LINE}")


def listing(names: Iterable[Any]) -> str:
    return ", ".join(repr(name) for name in names)


def check_choice(argument: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"`{argument}` must be one of {listing(choices)}; got {value!r}.")


def check_count(argument: str, value: Any, least: int = 1, most: int = MOST_COUNT) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise ValueError(f"`{argument}` must be a whole number, at least {least}; got {value!r}.")
    if int(value) > most:
        raise ValueError(f"`{argument}` must be at most {most:,}; got {value:,}.")
    return int(value)


def check_product(counts: Mapping[str, int], most: int = MOST_VALUES) -> None:
    """Refuse counts, given by name, that are too large together."""
    if math.prod(map(int, counts.values())) > most:
        names, sizes = " × ".join(counts), " × ".join(f"{count:,}" for count in counts.values())
        raise ValueError(f"{names} must be at most {most:,}; got {sizes}.")


def check_between(
    argument: str, value: Any, low: float, high: float = np.inf, *, closed: bool = False
) -> None:
    """Check that a number is finite and within limits; a traced one passes."""
    if not is_concrete(value):
        return
    try:
        number = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"`{argument}` must be a number; got {value!r}.") from None
    inside = (low <= number) & (number <= high) if closed else (low < number) & (number < high)
    if not np.all(inside & np.isfinite(number)):
        if np.isfinite(high):
            wanted = f"{'' if closed else 'strictly '}between {low:g} and {high:g}"
        else:
            wanted = f"finite and {'at least' if closed else 'above'} {low:g}"
        raise ValueError(f"`{argument}` must be {wanted}; got {value}.")


def check_type(argument: str, value: Any, kind: type, example: str) -> None:
    if not isinstance(value, kind):
        got = f"the class {value.__name__}" if isinstance(value, type) else type(value).__name__
        raise TypeError(f"`{argument}` must be {example}; got {got}.")


def check_key(key: Any) -> None:
    typed = hasattr(key, "dtype") and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)
    shape = () if typed else jax.eval_shape(lambda: jax.random.PRNGKey(0)).shape
    if getattr(key, "shape", None) != shape:
        raise TypeError(f"`key` must be one JAX random key, such as jax.random.key(0); got {key}.")


@contextmanager
def written_in_jax(function: str) -> Iterator[None]:
    """Around a user's function: turn JAX's errors about tracing into ones that name the cure."""
    try:
        with ignoring_own_writes():
            yield
    except jax.errors.TracerBoolConversionError as error:
        raise TypeError(
            f"`{function}` uses Python's `if`, `max`, `min`, `and` or `or` on an array, which JAX "
            "cannot compile. Use jnp.where(condition, a, b), jnp.maximum or jnp.minimum, after "
            "`import jax.numpy as jnp`."
        ) from error
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise TypeError(
            f"`{function}` passes an array to NumPy, SciPy, `math` or `float`, which JAX cannot "
            "compile. Use jax.numpy in their place: jnp.exp for np.exp, say, and "
            "jnp.asarray(table)[index] for table[index]."
        ) from error
    except jax.errors.TracerIntegerConversionError as error:
        raise TypeError(
            f"`{function}` indexes a list, or counts a loop, by an array, which JAX cannot "
            "compile. Use jax.numpy: jnp.asarray(values)[index]."
        ) from error
