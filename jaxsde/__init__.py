"""Fast, robust and differentiable estimation of stochastic differential equations."""

from ._core.path import Path
from ._core.status import Status
from ._core.version import VERSION as __version__
from ._reports.warning import EstimationWarning

__all__ = ["EstimationWarning", "Path", "Status", "__version__"]
