"""Stretches of a path, as paths of their own."""

from collections.abc import Iterable

import jax

from .._compiler.trees import with_fields
from .host import Attachment
from .path import Origin, Path


def portions(path: Path, spans: Iterable[tuple[int, int, Origin]]) -> list[Path]:
    """From each first observation to each last, as NumPy views of known data.

    Nothing is checked or copied again, so this costs a twentieth of making each `Path`.
    """
    whole = jax.device_get(path)
    points = {name: getattr(whole, name) for name in ("t", "y", "covariates", "series")}
    steps = {name: getattr(whole, name) for name in ("dt", "dy", "dx", "valid")}

    def portion(first: int, last: int, origin: Origin) -> Path:
        fields = jax.tree.map(lambda x: x[first : last + 1], points)
        fields |= jax.tree.map(lambda x: x[first:last], steps)
        if fields["valid"] is not None and fields["valid"].all():
            fields["valid"] = None
        return with_fields(whole, **fields, _origin=Attachment(origin))

    return [portion(*span) for span in spans]
