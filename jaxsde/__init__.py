"""Fast, robust and differentiable estimation of stochastic differential equations."""

from . import models
from ._core.path import Path
from ._core.sde import SDE
from ._core.status import Status
from ._core.version import VERSION as __version__
from ._estimation.fit import fit
from ._estimation.multistep import multistep
from ._estimation.result import Fit
from ._input.read import read
from ._likelihoods.base import Likelihood
from ._likelihoods.cauchy import Cauchy
from ._likelihoods.coarse import Elerian, Exact, Kessler, ShojiOzaki
from ._likelihoods.density_power import DensityPower
from ._likelihoods.gaussian import Gaussian
from ._likelihoods.holder import Holder
from ._likelihoods.loglik import loglik
from ._likelihoods.step import Step
from ._likelihoods.student import Student
from ._reports.warning import EstimationWarning
from ._simulation.contamination import add_noise, add_spikes
from ._simulation.jumps import Jumps
from ._simulation.noises import CauchyNoise, NIGNoise, Noise
from ._simulation.simulate import simulate
from ._studies.batched import batched
from ._studies.study import study
from ._studies.result import Study
from ._bayes.hybrid import hybrid
from ._bayes.laplace import laplace
from ._bayes.sample import sample
from ._bayes.observe import observe
from ._bayes.posterior import Posterior
from ._estimation.student_levy import fit_student_levy
from ._simulation.student_noise import StudentNoise
from ._simulation.diffrax import to_diffrax
from ._drift import *

def __getattr__(name):
    if name == "MpCN":
        from ._bayes.kernel import MpCN
        return MpCN
    if name == "StudentLevy":
        from ._levy.distribution import StudentLevy
        return StudentLevy
    raise AttributeError(name)
