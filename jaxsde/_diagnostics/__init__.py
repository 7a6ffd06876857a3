"""Judging a fit: residuals, jumps, tests, influence and forecasts."""
