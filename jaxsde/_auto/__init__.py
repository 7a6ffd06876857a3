"""Choosing a fit from the data."""
