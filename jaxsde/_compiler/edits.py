"""Noticing that a variable which a function reads has been edited since it was compiled.

`jit` knows a function by its identity, and keeps the globals, cells and attributes that it read
while it was traced. So each function has a snapshot of those, and a number that rises whenever the
snapshot changes. Passed to `jit` as a static value, that number brings a new trace.
"""

import dataclasses
import dis
import functools
import inspect
import itertools
import sysconfig
import types
import weakref
import zlib
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import equinox as eqx
import jax
import numpy as np

Place = tuple[Any, ...]  # the names and keys that lead from a function to a value

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, np.generic)
# Attributes that are read without being named: by operators, descriptors and JAX's wrappers.
_UNNAMED = {"__call__", "__getitem__", "__getattr__", "__wrapped__", "fun", "jvp", "fwd", "bwd"}
_ANY_NAME = {"getattr", "vars", "__dict__", "asdict", "astuple"}
_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
_SMALL_ARRAY = 1000

_CLOCK = itertools.count(1)
_WATCHED: dict[tuple[int, ...], "_Watch"] = {}
_LATEST: ContextVar[tuple["_Watch", ...]] = ContextVar("latest", default=())


class Edition:
    """A pytree without leaves, whose structure changes when the code that it follows is edited."""

    def __init__(self, number: int = 0) -> None:
        self._number = number

    def follow(self, *trees: Any) -> "Edition":
        """Catch up with the functions and objects in these trees, and with all that they read."""
        _LATEST.set(watches := tuple(map(_Watch.of, code_in(trees))))
        if sum(watch.update() for watch in watches):
            for watch in watches:
                for helper in watch.look(0).jitted:  # or its own cache would keep the old values
                    helper.clear_cache()
        self._number = max([self._number, *(watch.edited for watch in watches)])
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Edition, ()  # another process has another clock


jax.tree_util.register_pytree_node(Edition, lambda x: ((), x._number), lambda x, _: Edition(x))


@contextmanager
def ignoring_own_writes() -> Iterator[None]:
    """What the code last followed writes while it runs, such as a log or a counter, is no edit."""
    before = [(watch, watch.look(_SMALL_ARRAY).values) for watch in _LATEST.get()]
    try:
        yield
    finally:
        for watch, old in before:
            if (new := watch.look(_SMALL_ARRAY).values) != old:
                watch.ignore(place for place in old | new if old.get(place) != new.get(place))


class _Watch:
    """The snapshot of one function or object, kept for as long as that lives."""

    def __init__(self, root: Any, key: tuple[int, ...]) -> None:
        def forget(_: Any, watched: dict[Any, Any] = _WATCHED) -> None:
            watched.pop(key, None)

        self.root: Any
        try:
            if inspect.ismethod(root):  # `WeakMethod` fails if it is freed between its callbacks
                function, owner = (weakref.ref(x, forget) for x in (root.__func__, root.__self__))
                self.root = lambda: _bound(function(), owner())
            else:
                self.root = weakref.ref(root, forget)
        except TypeError:
            self.root = lambda: root
        self.ignored: set[Place] = set()
        self.values: dict[Place, Any] | None = None
        self.edited = 0

    @classmethod
    def of(cls, root: Any) -> "_Watch":
        key = (id(root.__self__), id(root.__func__)) if inspect.ismethod(root) else (id(root),)
        return _WATCHED.get(key) or _WATCHED.setdefault(key, cls(root, key))

    def look(self, largest: float) -> "_Snapshot":
        return _Snapshot(self.root(), self.ignored, largest)

    def update(self) -> bool:
        """Take a new snapshot, and say whether it differs from the last."""
        old, self.values = self.values, self.look(np.inf).values
        if changed := old is not None and old != self.values:
            self.edited = next(_CLOCK)
        return changed

    def ignore(self, places: Iterable[Place]) -> None:
        self.ignored.update(places)
        self.values = {
            place: value
            for place, value in (self.values or {}).items()
            if self.ignored.isdisjoint(place[: end + 1] for end in range(len(place)))
        }


def _bound(function: Any, owner: Any) -> Any:
    return None if function is None or owner is None else types.MethodType(function, owner)


class _Snapshot:
    """All that `root` can read, by place. Arrays beyond `largest` entries count by shape alone.

    An object's attributes count only if some function names them, since it may hold much else.
    """

    def __init__(self, root: Any, ignored: set[Place], largest: float) -> None:
        self.values: dict[Place, Any] = {}
        self.jitted: list[Any] = []
        self.names, self.largest = set(_UNNAMED), largest
        if inspect.isclass(root) or not callable(root):
            self.names.add("getattr")  # the library may call any of its methods
        seen: dict[int, tuple[Place, Any]] = {}
        waiting: deque[tuple[Place, Any]] = deque([((), root)])
        unread: list[tuple[Place, dict[str, Any]]] = []
        while waiting:
            place, value = waiting.popleft()
            if isinstance(value, _PLAIN):
                if place not in ignored:
                    self.values[place] = type(value), value if value == value else "nan"
            elif id(value) in seen:
                if place not in ignored:
                    self.values[place] = seen[id(value)][0]
            else:
                seen[id(value)] = place, value
                if place not in ignored:
                    self.values[place], parts, attributes = self._open(value)
                    waiting.extend(((*place, key), part) for key, part in parts)
                    unread.append(((*place, "."), attributes))
            if not waiting:
                every = not self.names.isdisjoint(_ANY_NAME)
                for place, attributes in unread:
                    for name in [name for name in attributes if every or name in self.names]:
                        waiting.append(((*place, name), attributes.pop(name)))

    def _open(self, value: Any) -> tuple[Any, Iterable[tuple[Any, Any]], dict[str, Any]]:
        """A mark to compare, the parts that always count, and the attributes that may."""
        if isinstance(value, types.FunctionType):
            own = not _is_library(value.__globals__)
            if own:
                self.names |= _names_in(value.__code__)[1]
            return value.__code__, _read_by(value, own), dict(vars(value))
        if isinstance(value, jax.Array):
            return _identity(value), (), {}
        if isinstance(value, np.ndarray):
            return self._contents(value), (), {}
        if isinstance(value, types.ModuleType):
            return value.__name__, (), {} if _is_library(vars(value)) else _public(value)
        if inspect.isclass(value):
            if not _is_users(value):
                return _identity(value), (), {}
            return value.__qualname__, enumerate(value.__bases__), _public(value)
        if isinstance(value, functools.partial):
            return None, enumerate((value.func, value.args, value.keywords)), {}
        if isinstance(value, types.MethodType | types.BuiltinMethodType):
            return value.__name__, enumerate((value.__self__, getattr(value, "__func__", 0))), {}
        if isinstance(value, property | staticmethod | classmethod):
            return None, [(0, value.fget if isinstance(value, property) else value.__func__)], {}
        mark, parts = self._items(value)
        attributes = _attributes(value)
        if _is_users(type(value)):
            parts.append(("__class__", type(value)))
        elif dataclasses.is_dataclass(value):  # a library's methods read fields that no user names
            parts, attributes = [*parts, *attributes.items()], {}
        elif hasattr(value, "clear_cache") and not str(value.__module__).startswith("jax."):
            self.jitted.append(value)
        return mark, parts, attributes

    def _items(self, value: Any) -> tuple[Any, list[tuple[Any, Any]]]:
        if isinstance(value, list | tuple | deque | set | frozenset):
            if set(map(type, value)) <= {int, float, str, np.float64}:
                return tuple(value), []
            return len(value), list(enumerate(value))
        if isinstance(value, Mapping):
            return None, list(value.items())
        if hasattr(type(value), "to_numpy"):  # a data frame, or one of its columns
            if hasattr(type(value), "columns"):
                return None, [(name, value[name]) for name in value.columns]
            return self._contents(np.asarray(value)), []
        return _identity(value), []

    def _contents(self, array: np.ndarray) -> Any:
        if array.size > self.largest or array.dtype.hasobject:
            return array.shape
        return array.shape, array.dtype, zlib.crc32(np.ravel(array).view(np.uint8).data)


def code_in(tree: Any) -> Iterator[Any]:
    """The parts of a pytree that `jit` knows by identity or equality, and does not look inside."""
    if isinstance(tree, _PLAIN) or eqx.is_array(tree):
        return
    parts: Iterable[Any] = ()
    if isinstance(tree, jax.tree_util.Partial):
        # JAX wraps a `functools.partial` anew each time.
        parts = getattr(tree.func, "fun", tree.func), tree.args, tree.keywords
    elif isinstance(tree, dict | list | tuple):
        parts = tree.values() if isinstance(tree, dict) else tree
    elif isinstance(tree, eqx.Module):
        parts = vars(tree).values()
    elif not type(tree).__module__.startswith("jaxsde."):
        yield tree
    owner = type(tree.__self__ if inspect.ismethod(tree) else tree)
    if owner.__eq__ is not object.__eq__ and _is_users(owner):
        yield owner  # an equal object shares the compiled program, and has no snapshot yet
    for part in parts:
        yield from code_in(part)


def _read_by(function: types.FunctionType, with_globals: bool) -> Iterator[tuple[Any, Any]]:
    yield from enumerate((function.__defaults__, function.__kwdefaults__))
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        if cell != types.CellType():
            yield name, cell.cell_contents
    for name in _names_in(function.__code__)[0] if with_globals else ():
        yield name, function.__globals__.get(name)


@functools.lru_cache(maxsize=4096)
def _names_in(code: types.CodeType) -> tuple[frozenset[str], frozenset[str]]:
    """The globals that it loads, and every name that it uses, with those of its inner functions."""
    steps = dis.get_instructions(code)
    loaded = frozenset(x.argval for x in steps if x.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    inner = [_names_in(x) for x in code.co_consts if isinstance(x, types.CodeType)]
    return loaded.union(*(x[0] for x in inner)), frozenset(code.co_names).union(
        *(x[1] for x in inner)
    )


def _is_library(module: Mapping[str, Any]) -> bool:
    """Whether these are the globals of jaxsde, of Python or of an installed package."""
    package = str(module.get("__name__")).partition(".")[0]
    origin = getattr(module.get("__spec__"), "origin", None) or ""
    installed = (
        origin.startswith((_STANDARD_LIBRARY, "built-in", "frozen")) or "-packages" in origin
    )
    return package == "jaxsde" or (installed and package != "__main__")


def _is_users(kind: Any) -> bool:
    if kind.__module__ == "builtins":  # also the module of a class that `exec` defined
        return any(map(inspect.isfunction, vars(kind).values()))
    return not _is_library(getattr(inspect.getmodule(kind), "__dict__", {}))


def _public(owner: Any) -> dict[str, Any]:
    """A module's or a class's attributes, without Python's own records."""
    return {
        k: x for k, x in vars(owner).items() if k in _UNNAMED or not k.startswith(("__", "_abc"))
    }


def _attributes(value: Any) -> dict[str, Any]:
    slots = (name for kind in type(value).__mro__ for name in vars(kind).get("__slots__", ()))
    held = {name: getattr(value, name, None) for name in slots if not name.startswith("__")}
    return held | getattr(value, "__dict__", {})


def _identity(value: Any) -> tuple[int, Any]:
    """Equal only for the same object, which it does not keep alive if Python can help it."""
    with suppress(TypeError):
        value = weakref.ref(value)
    return id(value), value
