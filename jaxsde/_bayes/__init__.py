"""Posteriors and the estimators built on them."""
