"""The settings of a study, and which of them can share a compilation."""

import inspect
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from .._compiler.checks import listing

MAX_POINTS = 10_000
_RESERVED = ("key", "path", "parameter")


class Point(NamedTuple):
    """One combination of settings: as tables name it, and as the trial gets it."""

    shown: tuple[tuple[str, Any], ...]
    values: dict[str, Any]


class Group(NamedTuple):
    """Points that differ only in `traced` settings, and so run one program."""

    traced: tuple[str, ...]
    members: list[int]


def points_of(grid: Any) -> list[Point]:
    """Every combination of a dict of settings, or the combinations that a list of dicts gives."""
    if grid is None:
        return [Point((), {})]
    blocks = [grid] if isinstance(grid, Mapping) else grid
    if not (
        isinstance(blocks, Sequence)
        and blocks
        and all(isinstance(block, Mapping) and block for block in blocks)
    ):
        raise TypeError(
            "`grid` must be a dict such as {'n': [100, 1000]}, or a list of such dicts."
        )
    names = list(blocks[0])
    points: list[Point] = []
    if wrong := [name for name in names if not isinstance(name, str) or name in _RESERVED]:
        raise ValueError(f"A setting cannot be called {wrong[0]!r}; give it another name.")
    for block in blocks:
        if set(block) != set(names):
            raise ValueError(f"Every dict in `grid` must have the settings {listing(names)}.")
        choices = [_choices(name, block[name]) for name in names]
        if (count := len(points) + math.prod(map(len, choices))) > MAX_POINTS:
            raise ValueError(f"`grid` has {count:,} points, and the limit is {MAX_POINTS:,}.")
        for pairs in itertools.product(*choices):
            shown, values = (zip(names, part, strict=True) for part in zip(*pairs, strict=True))
            points.append(Point(tuple(shown), dict(values)))
    if len({point.shown for point in points}) < len(points):
        raise ValueError("`grid` lists one combination of settings twice.")
    return points


def _choices(name: str, given: Any) -> list[tuple[Any, Any]]:
    """Each value of a setting, after its label."""
    if isinstance(given, Mapping):
        pairs = [(_plain(label), value) for label, value in given.items()]
    else:
        listed = isinstance(given, list | tuple | range) or getattr(given, "ndim", 0) > 0
        if listed and len(given[: MAX_POINTS + 1]) > MAX_POINTS:
            raise ValueError(
                f"The setting {name!r} has too many values: the limit is {MAX_POINTS:,} points."
            )
        pairs = [(_plain(value),) * 2 for value in (given if listed else [given])]
    if not pairs:
        raise ValueError(f"The setting {name!r} has no values.")
    for label, _ in pairs:
        if not isinstance(label, str | int | float) or label != label:
            raise TypeError(
                f"A table cannot show this value of the setting {name!r}: {label!r:.40}. Give "
                f"numbers or text, or a dict by name, as in {{{name!r}: {{'first': ..., "
                "'second': ...}}."
            )
    return pairs


def _plain(value: Any) -> Any:
    is_scalar = isinstance(value, np.generic | np.ndarray | jax.Array) and not value.ndim
    return value.item() if is_scalar else value


def check_accepts(trial: Callable[..., Any], point: Point) -> None:
    try:
        inspect.signature(trial).bind(None, **point.values)
    except TypeError as error:
        raise TypeError(
            f"`trial` must take a key and then each setting by name, as in "
            f"trial(key, {', '.join(point.values)}); {error}."
        ) from None
    except ValueError:  # it has no signature to check
        pass


def grouped(points: list[Point], run: Callable[[dict[str, Any]], Any]) -> list[Group]:
    """A number is traced unless the trial needs its value, as it does for the length of a path.

    `run` takes the settings and gives outcomes.
    """
    groups: dict[Any, Group] = {}
    candidates = tuple(name for name in points[0].values if _is_varying_number(name, points))
    for index, point in enumerate(points):
        options = {group.traced for group in groups.values()}
        known = (_identity(point, traced) for traced in options)
        if (identity := next((each for each in known if each in groups), None)) is None:
            traced = _traceable(point, candidates, run)
            groups[identity := _identity(point, traced)] = Group(traced, [])
        groups[identity].members.append(index)
    return list(groups.values())


def _is_varying_number(name: str, points: list[Point]) -> bool:
    values = [point.values[name] for point in points]
    small = (type(x) is float or (type(x) is int and abs(x) < 2**31) for x in values)
    return all(small) and len(set(values)) > 1


def traced_values(points: list[Point], names: tuple[str, ...]) -> list[dict[str, Any]]:
    """Of one type for each setting, so that 0 and 0.5 share a program."""
    whole = {name: all(type(point.values[name]) is int for point in points) for name in names}
    return [{k: p.values[k] if whole[k] else float(p.values[k]) for k in names} for p in points]


def _identity(point: Point, traced: tuple[str, ...]) -> tuple[Any, ...]:
    kept = [(name, label) for name, label in point.shown if name not in traced]
    objects = [id(x) for x in point.values.values() if not isinstance(x, str | int | float)]
    numbers = [x for k, x in point.values.items() if k not in traced and isinstance(x, int | float)]
    return *kept, *objects, *numbers


def _traceable(
    point: Point, names: tuple[str, ...], run: Callable[[dict[str, Any]], Any]
) -> tuple[str, ...]:
    def works(traced: tuple[str, ...]) -> bool:
        numbers = {name: point.values[name] for name in traced}
        try:
            outcomes = jax.eval_shape(lambda numbers: run(point.values | numbers), numbers)
        except Exception:  # a fault of the trial itself is raised again once nothing is traced
            return False
        return not any("Trace" in each.label for each in outcomes)  # a label made from a setting

    if not names or works(names):
        return names
    found: tuple[str, ...] = ()
    for name in names:
        if len(found) + 1 < len(names) and works((*found, name)):
            found += (name,)
    return found


def truth_at(truth: Any, point: Point) -> Any:
    """A function whose arguments are named after settings gives the truth at each point."""
    if not (callable(truth) and point.values):
        return truth
    arguments = inspect.signature(truth).parameters
    if any(argument.kind is argument.VAR_KEYWORD for argument in arguments.values()):
        return truth(**point.values)
    named = {name: value for name, value in point.values.items() if name in arguments}
    return truth(**named) if named else truth
