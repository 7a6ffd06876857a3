"""Monte Carlo studies, and the designs of the papers."""

from . import bootstrap, profile

__all__ = ["bootstrap", "profile"]  # importing them registers the methods of `Fit.confint`
