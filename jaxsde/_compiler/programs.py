"""A `jit` whose programs are freed when the model that they were compiled for is dropped.

JAX keeps a program, and the functions in its arguments, for as long as the jitted function lives.
So each set of static arguments has a jitted function of its own here, in a table from which it
is removed when no model holds its functions any more.
"""

import functools
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple, ParamSpec, TypeVar

import equinox as eqx
import jax

from .edits import code_in

P = ParamSpec("P")
R = TypeVar("R")
Code = frozenset[int]  # the ids of functions, which the table's keys keep alive


class _Program(NamedTuple):
    jitted: Any
    code: Code
    has_owner: bool


_MOST_SPARED = 32
_PROGRAMS: dict[tuple[Any, ...], _Program] = {}
_LATEST: ContextVar[Code] = ContextVar("latest", default=frozenset())


class Owner(eqx.Module):
    """A model: something that holds a user's functions."""


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Static:
    """A pytree with None in place of its arrays."""

    tree: Any
    leaves: tuple[Any, ...]

    def filled(self, arrays: list[Any]) -> Any:
        each = iter(arrays)
        return self.tree.unflatten([next(each) if x is None else x for x in self.leaves])


def _split(tree: Any, only_arrays: bool) -> tuple[list[Any], _Static]:
    leaves, structure = jax.tree.flatten(tree)
    if only_arrays:
        return leaves, _Static(structure, (None,) * len(leaves))
    others = tuple(None if eqx.is_array(x) else x for x in leaves)
    arrays = [x for x, other in zip(leaves, others, strict=True) if other is None]
    return arrays, _Static(structure, others)


def jit(
    function: Callable[P, R], *, only_arrays: bool = False, run: bool = True, **options: Any
) -> Callable[P, R]:
    """Like `eqx.filter_jit`: arrays are traced, and all else is static.

    Args:
        only_arrays: Whether Python's numbers are traced too.
        run: If False it is only traced, and gives shapes for arrays.
        options: XLA's.
    """

    def of_arrays(static: _Static) -> Any:
        def flat(arrays: list[Any]) -> tuple[list[Any], _Static]:
            args, kwargs = static.filled(arrays)
            return _split(function(*args, **kwargs), only_arrays)

        flat.__name__ = flat.__qualname__ = getattr(function, "__name__", "program")
        return jax.jit(flat, compiler_options=options or None)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        arrays, static = _split((args, kwargs), only_arrays)
        key = function, static, *options.items()
        if (program := _PROGRAMS.get(key)) is None:
            new = _Program(of_arrays(static), *_code_behind((args, kwargs)))
            program = _PROGRAMS.setdefault(key, new)
        if program.has_owner:
            _LATEST.set(program.code)
        arrays, static = program.jitted(arrays) if run else jax.eval_shape(program.jitted, arrays)
        return static.filled(arrays)

    return call


def _code_behind(arguments: Any) -> tuple[Code, bool]:
    """The functions whose model a program belongs to, and whether that model is an argument."""
    code = frozenset(map(id, code_in(arguments)))
    parts = jax.tree.leaves(arguments, is_leaf=lambda x: isinstance(x, Owner))
    if any(isinstance(x, Owner) for x in parts):
        return code, True
    # A closure that comes without its model was made by the program before, which had it.
    return code | _LATEST.get() if code else code, False


class _Holders:
    """Which functions the models hold. The collector may call `release` anywhere, so no lock."""

    def __init__(self) -> None:
        self.living: dict[int, Code] = {}
        # A loop may build its models anew from the same functions, so the last dropped are spared.
        self.dropped: deque[tuple[Any, ...]] = deque()
        self.spared = 1
        self.freed: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()

    def hold(self, token: Any, model: Owner) -> None:
        """Keep the model's programs while `token` lives. No trace may refer to the token."""
        if id(token) in self.living:
            return
        functions = tuple(_own_code(model))
        self.living[id(token)] = frozenset(map(id, functions))
        weakref.finalize(token, self.release, id(token), functions).atexit = False
        back = [self.freed.pop(id(function), None) is not None for function in functions]
        if back and all(back):  # they were freed too soon
            self.spared = min(self.spared + 1, _MOST_SPARED)

    def release(self, token: int, functions: tuple[Any, ...]) -> None:
        if self.living.pop(token) <= self._held():
            return
        self.dropped.append(functions)
        with suppress(IndexError):  # another thread may have taken the last
            while len(self.dropped) > self.spared:
                self._free(self.dropped.popleft())

    def _free(self, functions: tuple[Any, ...]) -> None:
        held = self._held()
        gone = {id(function): function for function in functions if id(function) not in held}
        for key, program in _PROGRAMS.copy().items():
            if not program.code.isdisjoint(gone):
                _PROGRAMS.pop(key, None)
        with suppress(TypeError):  # not every callable has weak references
            self.freed.update(gone)

    def _held(self) -> set[int]:
        spared = {id(function) for functions in self.dropped.copy() for function in functions}
        return spared.union(*self.living.copy().values())


def _own_code(model: Owner) -> Iterator[Any]:
    """Without the library's functions and JAX's, which many models share."""
    for part in code_in(model):
        package = str(getattr(part, "__module__", "")).partition(".")[0]
        if package not in ("jax", "jaxsde") or "<locals>" in getattr(part, "__qualname__", ""):
            yield part


HOLDERS = _Holders()
