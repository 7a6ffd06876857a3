"""The drift and the diffusion as curves, without a formula for either."""

from .bases import FaberSchauder, Fourier
from .bayes import drift_posterior
from .curve import Curve
from .kernel import kernel_diffusion, kernel_drift
from .oracle import oracle_bandwidth
from .posterior import DriftPosterior

__all__ = [
    "Curve",
    "DriftPosterior",
    "FaberSchauder",
    "Fourier",
    "drift_posterior",
    "kernel_diffusion",
    "kernel_drift",
    "oracle_bandwidth",
]
