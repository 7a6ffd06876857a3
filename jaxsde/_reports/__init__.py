"""Summaries, tables, plots and warnings. Importing the modules registers them for each result."""

from . import (  # noqa: F401
    brief,
    changes,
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
    selection,
    smoothed,
    study,
    study_plots,
    warning,
)
