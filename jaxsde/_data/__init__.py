"""Observations: paths, and their rows as likelihoods read them."""
