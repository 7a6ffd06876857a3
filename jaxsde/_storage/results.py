"""Saving and loading results."""

import os
from typing import Any, TypeVar

from jaxtyping import PyTree

from .._bayes.posterior import Posterior
from .._compiler.trees import with_fields
from .._curves.basis.bases import FaberSchauder, Fourier
from .._curves.basis.mixture import Mixture
from .._curves.basis.posterior import DriftPosterior
from .._curves.curve import Curve
from .._curves.delay import Allowance
from .._data.path import Origin, Path
from .._diagnostics.diagnose import Diagnostics
from .._diagnostics.forecast import Forecast
from .._diagnostics.jumps import Detection
from .._diagnostics.smooth import Smoothed
from .._estimation.selection.changes import ChangePoints
from .._estimation.selection.selection import Selection
from .._inference.derived import Derived
from .._inference.effects import Effects
from .._inference.ratio import RatioTest
from .._inference.result import Estimate, Fit
from .._inference.wald import WaldTest
from .._model.boxes import Entry
from .._model.layout import Layout
from .archive import read_archive, write_archive

# Files name these classes and their fields: to change either, add a format and a migration.
STORED: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        *(Path, Origin, Fit, Posterior, Layout, Entry),
        *(Diagnostics, Detection, Forecast, Smoothed, WaldTest, Derived, Effects),
        *(Selection, ChangePoints, RatioTest),
        *(Curve, DriftPosterior, Allowance, FaberSchauder, Fourier, Mixture),
    )
}

T = TypeVar("T", bound=type)


def storable(kind: T) -> T:
    """Let `save` and `load` take a class of a folder above this one."""
    STORED[kind.__name__] = kind
    return kind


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
    flat = _with_layouts(result, lambda layout: Layout(layout.entries))
    write_archive(file, flat, STORED)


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
    result = read_archive(file, STORED)
    if like is None:
        return result
    wanted = Layout.of_example(like)

    def restored(layout: Layout) -> Layout:
        if layout.names != wanted.names:
            raise ValueError(f"`like` has other arrays than the parameters in {file}.")
        return Layout(layout.entries, wanted.skeleton, wanted.constants)

    return _with_layouts(result, restored)


def _with_layouts(results: Any, change: Any) -> Any:
    if type(results) is dict:
        return {name: _with_layouts(each, change) for name, each in results.items()}
    if type(results) in (list, tuple):
        return type(results)(_with_layouts(each, change) for each in results)
    if isinstance(results, ChangePoints):
        fits, whole = _with_layouts((results.fits, results.whole), change)
        return with_fields(results, fits=fits, whole=whole)
    if isinstance(results, Estimate):
        return with_fields(results, layout=change(results.layout))
    return results
