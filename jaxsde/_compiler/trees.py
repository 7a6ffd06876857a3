"""Small operations on pytrees."""

from typing import Any


def with_fields(module: Any, **fields: Any) -> Any:
    """A copy of a module with some fields replaced, unchecked, that keeps its attachments."""
    copy = object.__new__(type(module))
    copy.__dict__.update(module.__dict__ | fields)
    return copy
