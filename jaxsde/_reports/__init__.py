"""Summaries, plots, reports and stored results."""
