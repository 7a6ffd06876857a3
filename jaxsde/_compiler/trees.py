"""Small operations on pytrees."""

from typing import Any

import equinox as eqx


class PrivateModule(eqx.Module):
    """A module whose methods are Python's own, and so are no pytrees.

    Equinox's wrapping of each method that is looked up would be a fifth of a warm eager fit.
    """

    __getattribute__ = object.__getattribute__


def with_fields(module: Any, **fields: Any) -> Any:
    """A copy of a module with some fields replaced, unchecked, that keeps its attachments."""
    copy = object.__new__(type(module))
    copy.__dict__.update(module.__dict__ | fields)
    return copy
