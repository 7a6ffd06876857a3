"""Nonparametric estimates of the drift."""
