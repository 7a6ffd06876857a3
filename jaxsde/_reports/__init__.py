"""Summaries, tables, plots and warnings. Importing the modules registers them for each result."""

from . import (  # noqa: F401
    brief,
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
    smoothed,
    study,
    study_plots,
    warning,
)
