"""Readings that share a time, and the models that can explain them."""

from .._data.path import Path, tied_rows
from .observation import Hidden


def takes_ties(hidden: Hidden | None) -> bool:
    """The state stands still between such readings, so only an error can make them differ."""
    if hidden is None:
        return False
    return hidden.observation.error is not None and not hidden.observation.average


def check_ties(hidden: Hidden | None, path: Path) -> None:
    """Refuse known steps of length zero, unless the model takes them."""
    if takes_ties(hidden) or not (rows := tied_rows(path)).size:
        return
    cause = "With no measurement error they could not differ."
    cure = "Fit model.with_error() (--error), or merge them"
    if hidden is not None and hidden.observation.average:
        cause, cure = "A reading cannot be an average over no time.", "Merge them"
    elif hidden is not None and hidden.observation.law is not None:
        cause, cure = "A `law` of the readings takes one at each time.", "Merge them"
    elif hidden is not None and hidden.unseen is None:
        cure = "Give the js.Observation an `error`, or merge them"
    raise ValueError(
        f"Readings share a time: {rows.size:,} of {len(path.t):,} have that of the one before, "
        f"first at {path.origin.locate(rows[0])}. {cause} {cure} in js.read by ties='mean' "
        "(--ties mean)."
    )
