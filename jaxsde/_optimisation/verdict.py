"""When an ascent stops, and why."""

from typing import Any, NamedTuple

from jaxtyping import Array, Bool, Int

from .._compiler.checks import float_dtype
from .._compiler.hosted import xp
from .._objective.interface import Derivatives, Vector
from .descent import Proposal, Scalar

# A ridge is this many steps in a row that each gain less log-likelihood, with the scores lined up.
_RIDGE_STEPS, _RIDGE_GAIN = 8, 5e-3


class Verdict(NamedTuple):
    converged: Bool[Array, ""]
    on_ridge: Bool[Array, ""]  # it was creeping towards a supremum that no point attains
    at_edge: Bool[Array, ""]  # it could go no further, since the objective is not finite beyond
    stalled: Bool[Array, ""]  # its steps had become too short to move it
    creeping: Int[Array, ""]  # the steps in a row that look like a ridge

    @classmethod
    def undecided(cls) -> "Verdict":
        no = xp.array(False)
        return cls(no, no, no, no, xp.int32(0))

    def after(
        self,
        theta: Vector,
        at: Derivatives,
        proposal: Proposal,
        tolerance: Any,
        damping: Scalar,
        gain: Scalar,
        accepted: Any,
        finite: Any,
    ) -> "Verdict":
        """Of a trial that changed the value by `gain`, and left the ascent at `theta`."""
        target, _, distance, steepness, curvature = proposal
        started = xp.isfinite(at.value)
        rounding = 4 * xp.finfo(float_dtype()).eps * xp.abs(theta)
        stalled = started & (xp.abs(target - theta) <= rounding).all()
        resolved = stalled & ((distance < 1e-2) | (damping < steepness))
        converged = started & (distance <= tolerance) | resolved
        lined_up = curvature.scores_line_up(at.outer)
        creeps = lined_up & (gain < _RIDGE_GAIN * curvature.unit)
        creeping = xp.where(accepted, xp.where(creeps, self.creeping + 1, 0), self.creeping)
        on_ridge = started & ~converged & (stalled & lined_up | (creeping >= _RIDGE_STEPS))
        # Steps that an edge holds back are ever more damped, whether or not they are accepted.
        at_edge = started & ~converged & (~finite | self.at_edge & (damping > steepness))
        return Verdict(converged, on_ridge, at_edge, stalled, creeping)

    @property
    def is_final(self) -> Bool[Array, ""]:
        return self.converged | self.on_ridge | self.stalled
