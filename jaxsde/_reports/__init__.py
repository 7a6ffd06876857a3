"""Summaries, tables, plots and warnings. Importing the modules registers them for each result."""

from . import (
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
    simulation,
    study,
    study_plots,
)

__all__ = [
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
    "simulation",
    "study",
    "study_plots",
]
