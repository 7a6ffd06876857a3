"""Results as plain values."""

from typing import Any

import numpy as np

# Of `.to_dict()`, and so of the command line's `--json`.
JSON_FORMAT = 1


def require_single(result: Any, scalar: Any = None) -> None:
    """Refuse a batch, which shows in the status or in another `scalar` field."""
    if shape := (result.status if scalar is None else scalar).shape:
        raise ValueError(
            f"This is a batch of shape {shape}. Take one: "
            "jax.tree.map(lambda leaf: leaf[0], batch)."
        )


def plain(array: Any) -> Any:
    """Numbers for JSON, with None in place of NaN and infinity."""
    if array is None:
        return None
    return np.where(np.isfinite(array), np.asarray(array).astype(object), np.array(None)).tolist()
