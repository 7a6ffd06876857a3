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
