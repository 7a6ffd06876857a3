"""Fast, robust and differentiable estimation of stochastic differential equations."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from . import models
from ._auto.autofit import autofit
from ._auto.result import AutoFit
from ._bayes.hybrid import hybrid
from ._bayes.laplace import laplace
from ._bayes.observe import observe
from ._bayes.posterior import Posterior
from ._bayes.sample import sample
from ._curves.basis.bases import FaberSchauder, Fourier
from ._curves.basis.estimator import drift_posterior
from ._curves.basis.posterior import DriftPosterior
from ._curves.curve import Curve
from ._curves.kernel.estimators import kernel_diffusion, kernel_drift
from ._curves.kernel.oracle import oracle_bandwidth
from ._data.path import Path
from ._diagnostics.diagnose import Diagnostics, diagnose
from ._diagnostics.forecast import Forecast, forecast
from ._diagnostics.influence import influence
from ._diagnostics.jumps import Detection, detect_jumps
from ._diagnostics.residuals import residuals
from ._diagnostics.smooth import Smoothed, smooth
from ._estimation.fit import fit
from ._estimation.multistep import multistep
from ._estimation.population.spread_test import spread_test
from ._estimation.selection.change_points import change_points
from ._estimation.selection.changes import ChangePoints
from ._estimation.selection.select import select
from ._estimation.selection.selection import Selection
from ._estimation.student_levy import fit_student_levy
from ._inference.derived import Derived
from ._inference.effects import Effects
from ._inference.ratio import RatioTest, ratio_test
from ._inference.result import Fit
from ._inference.wald import WaldTest, wald
from ._input.read import read, read_many
from ._likelihoods.base import Likelihood
from ._likelihoods.cauchy import Cauchy
from ._likelihoods.density_power import DensityPower
from ._likelihoods.elerian import Elerian
from ._likelihoods.exact import Exact
from ._likelihoods.gaussian import Gaussian
from ._likelihoods.holder import Holder
from ._likelihoods.short_names import Kessler, ShojiOzaki
from ._likelihoods.student import Student
from ._model.observation import Observation
from ._model.sde import SDE
from ._model.status import Status
from ._objective.loglik import loglik
from ._reports.compare import compare
from ._reports.warning import EstimationWarning
from ._schemes.step import Step
from ._setup import setup
from ._simulation.contamination import add_noise, add_spikes
from ._simulation.diffrax import to_diffrax
from ._simulation.jumps import Jumps
from ._simulation.noises import CauchyNoise, NIGNoise, Noise
from ._simulation.simulate import simulate
from ._simulation.student_noise import StudentNoise
from ._storage.results import load, save
from ._studies.batched import batched
from ._studies.each import fit_each
from ._studies.fits import Fits
from ._studies.own_results import Estimate, Test
from ._studies.result import Study
from ._studies.study import study
from ._studies.windows import windows
from ._version import VERSION as _VERSION

__version__ = _VERSION
__all__ = [
    "SDE",
    "AutoFit",
    "Cauchy",
    "CauchyNoise",
    "ChangePoints",
    "Curve",
    "DensityPower",
    "Derived",
    "Detection",
    "Diagnostics",
    "DriftPosterior",
    "Effects",
    "Elerian",
    "Estimate",
    "EstimationWarning",
    "Exact",
    "FaberSchauder",
    "Fit",
    "Fits",
    "Forecast",
    "Fourier",
    "Gaussian",
    "Holder",
    "Jumps",
    "Kessler",
    "Likelihood",
    "MpCN",
    "NIGNoise",
    "Noise",
    "Observation",
    "Path",
    "Posterior",
    "RatioTest",
    "Selection",
    "ShojiOzaki",
    "Smoothed",
    "Status",
    "Step",
    "Student",
    "StudentLevy",
    "StudentNoise",
    "Study",
    "Test",
    "WaldTest",
    "add_noise",
    "add_spikes",
    "autofit",
    "batched",
    "change_points",
    "compare",
    "detect_jumps",
    "diagnose",
    "drift_posterior",
    "fit",
    "fit_each",
    "fit_student_levy",
    "forecast",
    "hybrid",
    "influence",
    "kernel_diffusion",
    "kernel_drift",
    "laplace",
    "load",
    "loglik",
    "models",
    "multistep",
    "observe",
    "oracle_bandwidth",
    "ratio_test",
    "read",
    "read_many",
    "residuals",
    "sample",
    "save",
    "select",
    "setup",
    "simulate",
    "smooth",
    "spread_test",
    "study",
    "to_diffrax",
    "wald",
    "windows",
]

# These subclass NumPyro's classes, and importing NumPyro is slow.
_LAZY = {"MpCN": "._bayes.numpyro_mpcn", "StudentLevy": "._levy.distribution"}

if _TYPE_CHECKING:
    from ._bayes.numpyro_mpcn import MpCN
    from ._levy.distribution import StudentLevy
else:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module 'jaxsde' has no attribute {name!r}")
        return getattr(_import_module(_LAZY[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
