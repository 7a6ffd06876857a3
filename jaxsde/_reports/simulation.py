"""Warnings about simulated paths."""

from .._data.host import announce
from .._simulation.long_steps import LongStep
from .warning import warn


@announce.register
def _announce(found: LongStep) -> None:
    warn(
        f"A step of {found.step:.3g} is too long for Euler's scheme, since this drift acts within "
        f"a time of {found.time_scale:.3g}. The simulated values swing too widely, and may "
        f"explode. Pass substeps={found.substeps}, or use closer times."
    )
