"""The warning that eager estimators give."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from .._data.finding import Finding
from .._data.host import warn

_PACKAGE = str(Path(__file__).parent.parent)
_COLLECTED: ContextVar[list[Finding] | None] = ContextVar("collected", default=None)


class EstimationWarning(UserWarning):
    """A reading, or an estimate outside `jit` and `vmap`, needs attention; the text says why."""


@contextmanager
def collected() -> Iterator[list[Finding]]:
    """The findings of the calls inside, which then give no warnings. The filters are untouched."""
    findings: list[Finding] = []
    token = _COLLECTED.set(findings)
    try:
        yield findings
    finally:
        _COLLECTED.reset(token)


@warn.register
def _warn(finding: Finding) -> None:
    """Warn, pointing at the first line outside this package."""
    if (findings := _COLLECTED.get()) is not None:
        findings.append(finding)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or str(frame.f_globals.get("__name__")).partition(".")[0] in ("functools", "equinox")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(str(finding), EstimationWarning, stacklevel=level)
