"""The warning that eager estimators give."""

import inspect
import warnings
from pathlib import Path

from .._data.host import announce
from .._input.options import Caution
from .._studies.bootstrap import LostRefits

_PACKAGE = str(Path(__file__).parent.parent)


class EstimationWarning(UserWarning):
    """A reading, or an estimate outside `jit` and `vmap`, needs attention; the text says why."""


@announce.register(LostRefits)
@announce.register(Caution)
def warn(message: str) -> None:
    """Warn, pointing at the first line outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_globals.get("__name__") == "functools"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, EstimationWarning, stacklevel=level)
