"""Summaries, tables, plots and warnings. Importing the modules registers them for each result."""

from .._data.host import plot
from . import (  # noqa: F401
    brief,
    changes,
    derived,
    diagnostics,
    drift,
    effects,
    fit,
    fit_plots,
    fits,
    fits_plot,
    forecast,
    path,
    posterior,
    selection,
    smoothed,
    study,
    study_plots,
    warning,
)
from .fonts import with_fonts

for _kind, _draw in list(plot.registry.items()):
    plot.register(_kind, with_fonts(_draw))
