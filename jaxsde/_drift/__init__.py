"""The drift and the diffusion as curves, without a formula for either."""

from .curve import Curve

__all__ = ["Curve"]
