"""How far a step goes: Levenberg's damping, raised by each trial that is worse or not finite."""

from typing import Any, NamedTuple

from .._compiler.checks import float_dtype
from .._compiler.hosted import xp
from .._objective.interface import Derivatives, Vector
from .descent import Mask, Proposal, Scalar

# Of log-likelihood. Near the maximum, a solver's choice of substeps can outweigh a step's gain.
_SLACK = 0.02


class LineSearch(NamedTuple):
    trial: Vector
    damping: Scalar
    steepness: Scalar
    slack: Scalar  # the fall in value that is put up with, if the slopes say that it is a rise
    pressing: Mask  # whether a bound cut short the step to `trial`

    @classmethod
    def at(cls, start: Vector) -> "LineSearch":
        zero = xp.zeros(())
        return cls(start, zero, zero, zero, xp.zeros(len(start), bool))

    def accepts(self, theta: Vector, old: Derivatives, new: Derivatives) -> Any:
        rounding = 16 * xp.finfo(float_dtype()).eps * xp.abs(new.value)
        uphill = ((old.gradient + new.gradient) * (self.trial - theta)).sum() > 0
        return is_finite(new) & (
            new.value >= old.value - rounding - xp.where(uphill, self.slack, 0)
        )

    def damping_after(self, accepted: Any) -> Scalar:
        return xp.where(accepted, self.damping / 8, 2 * self.damping + self.steepness)

    def towards(
        self, theta: Vector, proposal: Proposal, accepted: Any, damping: Scalar
    ) -> "LineSearch":
        """A bound is first approached, and only then tried: objectives are often singular there."""
        target, pressing, distance, steepness, curvature = proposal
        first_time = pressing & ~(self.pressing & accepted)
        trial = xp.where(first_time, theta + 0.9 * (target - theta), target)
        slack = xp.where((distance < 1) & (curvature.unit > 0), _SLACK * curvature.unit, 0)
        return LineSearch(trial, damping, steepness, slack, pressing)


def is_finite(at: Derivatives) -> Any:
    return xp.isfinite(at.value + (at.information + at.outer).sum() * 0)
