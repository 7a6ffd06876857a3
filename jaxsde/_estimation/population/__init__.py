"""Fitting a model whose series each have their own values."""
