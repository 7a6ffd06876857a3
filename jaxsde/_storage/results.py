"""Saving and loading results."""

import os
from dataclasses import replace
from typing import Any

from jaxtyping import PyTree

from .._bayes.posterior import Posterior
from .._core.layout import Entry, Layout
from .._core.path import Origin, Path, with_fields
from .._diagnostics.diagnose import Diagnostics
from .._diagnostics.forecast import Forecast
from .._diagnostics.jumps import Detection
from .._diagnostics.wald import WaldTest
from .._drift import Curve, DriftPosterior, FaberSchauder, Fourier
from .._drift.mixture import Mixture
from .._estimation.result import Estimate, Fit
from .._studies.outcomes import Outcomes
from .._studies.result import Study
from .archive import read_archive, write_archive

# Files name these classes and their fields: to change either, add a format and a migration.
STORED = (
    *(Path, Origin, Fit, Posterior, Layout, Entry, Study, Outcomes),
    *(Diagnostics, Detection, Forecast, WaldTest),
    *(Curve, DriftPosterior, FaberSchauder, Fourier, Mixture),
)
_CLASSES = {kind.__name__: kind for kind in STORED}


def save(file: str | os.PathLike[str], result: Any) -> None:
    """Write a path or a result, a batch of them, or a dict or list of those, to one file.

    The file is a versioned NumPy `.npz` archive without pickle, and is replaced in one step. It
    holds no code: a fit is stored without its model and data, and a network as its arrays.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     js.save(f"{folder}/path.npz", js.Path([0, 1], [2.0, 3.0]))
        ...     js.load(f"{folder}/path.npz").y.tolist()
        [2.0, 3.0]
    """
    if not isinstance(file, str | os.PathLike):
        raise TypeError(f"`file` comes first, and must be a file name; got {type(file).__name__}.")
    flat = _with_layouts(result, lambda layout: replace(layout, skeleton=None))
    write_archive(file, flat, _CLASSES)


def load(file: str | os.PathLike[str], *, like: PyTree = None) -> Any:
    """What `save` wrote, with NumPy arrays at their stored precision. Nothing in it is run.

    Args:
        like: For parameters that were a network or another pytree, one of the same structure.
            Without it they come back as a flat dict of arrays.

    Example:
        >>> import tempfile
        >>> fit = js.fit(js.models.brownian(), js.Path([0, 1, 2], [0.0, 3.0, 4.0]))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     js.save(f"{folder}/fit.npz", fit)
        ...     round(float(js.load(f"{folder}/fit.npz").params["mu"]), 6)
        2.0
    """
    result = read_archive(file, _CLASSES)
    if like is None:
        return result
    wanted = Layout.of_example(like)

    def restored(layout: Layout) -> Layout:
        if layout.names != wanted.names:
            raise ValueError(f"`like` has other arrays than the parameters in {file}.")
        return replace(layout, skeleton=wanted.skeleton)

    return _with_layouts(result, restored)


def _with_layouts(results: Any, change: Any) -> Any:
    if type(results) is dict:
        return {name: _with_layouts(each, change) for name, each in results.items()}
    if type(results) in (list, tuple):
        return type(results)(_with_layouts(each, change) for each in results)
    if isinstance(results, Estimate):
        return with_fields(results, layout=change(results.layout))
    return results
