"""Residuals, jump detection, tests and forecasts from a fit."""
