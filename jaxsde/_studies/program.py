"""Reading a traced program: all that decides its results, in order."""

import dataclasses
import enum
import hashlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import jax
import numpy as np
from jax.extend.core import JaxprEqn, Literal, jaxprs_in_params


class Program:
    """A jaxpr with its nested ones, in three parts that hold no name or address.

    Attributes:
        operations: A hash of the operations, with their order, wiring, types and parameters.
        constants: The values that it holds, in order of appearance.
        callbacks: The steps that call Python.
    """

    def __init__(self, jaxpr: Any) -> None:
        self.constants: list[Any] = []
        self.callbacks: list[JaxprEqn] = []
        self.operations = digest(self._of_jaxpr(jaxpr))

    def _of_jaxpr(self, closed: Any) -> Iterator[str]:
        jaxpr, numbers = getattr(closed, "jaxpr", closed), dict[Any, int]()
        self.constants += getattr(closed, "consts", ())

        def of_atoms(atoms: Iterable[Any]) -> Iterator[str]:
            for atom in atoms:
                if isinstance(atom, Literal):
                    self.constants.append(atom.val)
                else:
                    yield str(numbers.setdefault(atom, len(numbers)))
                yield f"{getattr(atom.aval, 'dtype', '')}{getattr(atom.aval, 'shape', '')}"
            yield ";"

        yield from of_atoms([*jaxpr.constvars, *jaxpr.invars])
        for step in jaxpr.eqns:
            if "callback" in step.params:
                self.callbacks.append(step)
            yield step.primitive.name
            yield from of_atoms([*step.invars, *step.outvars])
            unnamed = {k: x for k, x in step.params.items() if k not in ("name", "callback")}
            yield from self._of_parameter(unnamed)
        yield from of_atoms(jaxpr.outvars)

    def _of_parameter(self, value: Any) -> Iterator[str]:
        if hasattr(value, "eqns"):
            yield from self._of_jaxpr(value)
        elif isinstance(value, np.ndarray | jax.Array):
            self.constants.append(value)
        elif isinstance(value, str | int | float | complex | enum.Enum | np.generic | np.dtype):
            yield str(value)
        elif isinstance(value, tuple | list):
            for item in value:
                yield from self._of_parameter(item)
        elif isinstance(value, Mapping):
            yield from self._of_parameter(sorted(value.items(), key=lambda item: str(item[0])))
        elif dataclasses.is_dataclass(value) and not callable(value):
            names = [field.name for field in dataclasses.fields(value)]
            yield from self._of_parameter([getattr(value, name, None) for name in names])
        # What is left, such as a rule for derivatives or a placement, does not change a value.
        yield ";"


def steps(jaxpr: Any) -> Iterator[JaxprEqn]:
    """Every operation, at any depth."""
    for step in jaxpr.eqns:
        yield step
        for inner in jaxprs_in_params(step.params):
            yield from steps(inner)


def as_numbers(constant: Any) -> np.ndarray:
    """The present value of a constant, which may be a random key or a mutable reference."""
    if isinstance(constant, jax.Ref):
        constant = constant[...]
    if hasattr(constant, "dtype") and jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key):
        constant = jax.random.key_data(constant)
    return np.asarray(constant)


def digest(parts: Iterable[str | np.ndarray]) -> str:
    total = hashlib.sha256()
    for part in parts:
        data = part.tobytes() if isinstance(part, np.ndarray) else ascii(part).encode()
        total.update(len(data).to_bytes(8) + data)
    return total.hexdigest()
