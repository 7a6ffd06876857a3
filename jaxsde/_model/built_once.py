"""Models that the library builds from local functions, and that still pickle."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax

from .._compiler.trees import with_fields
from .sde import SDE

Build = TypeVar("Build", bound=Callable[..., SDE])


def built_once(build: Build) -> Build:
    """Cache a module's function that makes a model, so that the model is compiled only once.

    The model's functions pickle as that call, and so come back as the very same functions.
    """

    @functools.cache
    @functools.wraps(build)
    def cached(*arguments: Any) -> SDE:
        model, parts = build(*arguments), dict[str, Any]()
        for role in "drift", "diffusion", "start", "prior":
            if (function := getattr(model, role)) is not None:
                part = _Part(getattr(function, "func", function), (cached, arguments, role))
                parts[role] = jax.tree_util.Partial(part) if hasattr(function, "func") else part
        return with_fields(model, **parts)

    return cached  # type: ignore[return-value]


class _Part:
    def __init__(self, function: Callable[..., Any], recipe: tuple[Any, ...]) -> None:
        functools.update_wrapper(self, function)
        self._function, self._recipe = function, recipe

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._function(*args, **kwargs)

    def __reduce__(self) -> tuple[Any, ...]:
        return _part_of, self._recipe


def _part_of(build: Callable[..., SDE], arguments: tuple[Any, ...], role: str) -> _Part:
    part = getattr(build(*arguments), role)
    return getattr(part, "func", part)
