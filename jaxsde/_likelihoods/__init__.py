"""Quasi-likelihoods, each the contribution of one increment."""
