"""The slots through which the host layer shows, stores and warns about results.

Lower layers call these generic functions, and `jaxsde._reports` registers an implementation for
each type. So a result has methods such as `.plot()` while imports still point downward.
"""

from functools import singledispatch
from typing import Any, Generic, TypeVar

import equinox as eqx
import jax

from .._compiler.checks import is_concrete
from .finding import Finding

T = TypeVar("T")


class Attachment(Generic[T]):
    """Host-side context of a pytree, which `jit`, `vmap` and `grad` drop.

    Static fields would force a new compilation for every file, and leaves would be copied for
    every path of a batch.
    """

    def __init__(self, value: T | None = None) -> None:
        self.value = value
        self.derived: dict[str, Any] = {}  # what the host has already worked out from it

    def __repr__(self) -> str:
        return "Attachment()"


jax.tree_util.register_pytree_node(Attachment, lambda _: ((), None), lambda *_: Attachment())


@singledispatch
def describe(result: Any) -> Any:
    """The `Summary` of a result."""
    raise TypeError(f"A {type(result).__name__} has no summary.")


@singledispatch
def to_frame(result: Any) -> Any:
    raise TypeError(f"A {type(result).__name__} has no table.")


@singledispatch
def to_dict(result: Any) -> dict[str, Any]:
    raise TypeError(f"A {type(result).__name__} has no plain form; use .to_frame().")


@singledispatch
def plot(result: Any, **options: Any) -> Any:
    raise TypeError(f"A {type(result).__name__} has no plot.")


@singledispatch
def brief(result: Any) -> str | None:
    """One line for a prompt, or None to list the fields."""
    return None


@singledispatch
def explain(result: Any) -> list[Finding]:
    """What the host can add to a result's status message."""
    return []


@singledispatch
def findings_of(result: Any) -> list[Finding]:
    """Whatever is wrong with a result that was computed eagerly, or the finding itself."""
    return [result] if isinstance(result, Finding) else []


@singledispatch
def warn(finding: Any) -> None:
    raise NotImplementedError


def announce(result: Any) -> None:
    """Warn of a result's findings, or of one, as in `announce(caution("..."))`."""
    for finding in findings_of(result):
        warn(finding)


class Presentable(eqx.Module):
    """A pytree that can show itself on the host, outside `jit`."""

    def summary(self) -> str:
        """A table with notes, as text; a notebook shows it as HTML."""
        return describe(self).text()

    def to_frame(self) -> Any:
        """The main figures as a pandas DataFrame."""
        return to_frame(self)

    def to_dict(self) -> dict[str, Any]:
        """The main figures as plain Python values, ready for JSON."""
        return to_dict(self)

    def plot(self, **options: Any) -> Any:
        """Draw with matplotlib and return the Figure. A one-panel plot takes `ax=`."""
        return plot(self, **options)

    def __repr__(self) -> str:
        return (is_concrete(self) and brief(self)) or super().__repr__()

    def __str__(self) -> str:
        return self.summary() if is_concrete(self) else repr(self)

    def _repr_html_(self) -> str:
        return describe(self).html()
