"""Estimates with their covariances, intervals and tests."""
