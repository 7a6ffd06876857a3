"""Summaries, tables, plots and warnings. Importing the modules registers them for each result."""

from . import (
    brief,
    derived,
    diagnostics,
    drift,
    fit,
    fit_plots,
    fits,
    fits_plot,
    forecast,
    path,
    posterior,
    smoothed,
    study,
    study_plots,
    warning,
)

__all__ = [
    "brief",
    "derived",
    "diagnostics",
    "drift",
    "fit",
    "fit_plots",
    "fits",
    "fits_plot",
    "forecast",
    "path",
    "posterior",
    "smoothed",
    "study",
    "study_plots",
    "warning",
]
