"""How an estimate ended, and what to do about it."""

from enum import IntEnum

import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Int

from .._numerics.arrays import namespace


class Status(IntEnum):
    """How an estimate ended. A result's `.status` is an integer array of these codes.

    Example:
        >>> js.Status(1).label
        'on a bound'
    """

    # Stored results hold these numbers: add new ones at the end.
    CONVERGED = 0
    ON_BOUND = 1
    NOT_IDENTIFIED = 2
    SEARCH_UNSURE = 3
    COLLAPSED = 4
    ITERATION_LIMIT = 5
    NOT_FINITE = 6
    UNFINISHED = 7
    POOR_MIXING = 8
    LIGHT_TAILS = 9
    BAD_DATA = 10
    NOISE_UNRESOLVED = 11
    STEP_TOO_LONG = 12
    STALLED = 13
    AT_EDGE = 14
    REWRITE_FAILED = 15
    COARSE_LATTICE = 16

    @property
    def label(self) -> str:
        """The status in a few words."""
        return "on a bound" if self is Status.ON_BOUND else self.name.lower().replace("_", " ")

    @property
    def message(self) -> str:
        """What happened, and the remedy."""
        return _MESSAGES[self]

    @property
    def failed(self) -> bool:
        """Whether the estimate is useless, rather than sound or merely in need of care."""
        return self not in _USABLE


_USABLE = {
    Status.CONVERGED,
    Status.ON_BOUND,
    Status.NOT_IDENTIFIED,
    Status.SEARCH_UNSURE,
    Status.LIGHT_TAILS,
    Status.NOISE_UNRESOLVED,
}

FAILED = np.array([status.failed for status in Status])

_MESSAGES = {
    Status.CONVERGED: "The estimate converged.",
    Status.ON_BOUND: (
        "The maximum lies on a bound, where standard errors do not give valid intervals. "
        "Widen the bound, or fix the parameter there."
    ),
    Status.NOT_IDENTIFIED: (
        "The data do not determine every parameter: the objective is flat in some direction. "
        "Fix one of the parameters concerned, drop a collinear regressor, or use a simpler model."
    ),
    Status.SEARCH_UNSURE: (
        "The search found other maxima nearly as high, so this may not be the global one. "
        "Narrow the bounds, or pass `init`."
    ),
    Status.COLLAPSED: (
        "The scale collapsed: the fit treats most moves as outliers, as happens when many "
        "increments are exactly zero. Use a smaller `lam` or a coarser step, or start from a "
        "larger diffusion."
    ),
    Status.ITERATION_LIMIT: (
        "The optimiser stopped before it reached a maximum. Pass a better `init`, give finite "
        "bounds, or raise `max_steps`."
    ),
    Status.NOT_FINITE: (
        "The objective is not finite at the start. Look for NaN in the data, values outside the "
        "model's state space, or a diffusion that is zero."
    ),
    Status.UNFINISHED: (
        "The Newton steps ended short of a maximum. Take more steps, or pass this estimate to "
        "`fit` as `init`."
    ),
    Status.POOR_MIXING: (
        "A chain hardly moved, or the chains disagree. Lengthen the warm-up, tighten the prior, "
        'or try method="nuts".'
    ),
    Status.LIGHT_TAILS: (
        "As the tails are too light to tell from normal ones, nu has no upper limit. "
        "Use a Gaussian model, or a shorter period."
    ),
    Status.NOISE_UNRESOLVED: (
        "The data are too few to tell the diffusion from measurement noise, so the integrated "
        "variance is rough and may be far too high. Use more data or a smaller `block`, and "
        "tracks of at least three observations."
    ),
    Status.STALLED: (
        "The optimiser hardly moved, and is not at a maximum. Its learning rate is too small, or "
        "its updates were skipped because they were not finite: lower the rate, or look for a "
        "coefficient whose gradient is NaN."
    ),
    Status.AT_EDGE: (
        "The objective rises up to the edge of the parameters at which it is finite, and the fit "
        "stopped there. Give bounds that keep the coefficients defined, or write the model so that "
        "they are."
    ),
    Status.REWRITE_FAILED: (
        "The fast form of the objective does not match its plain definition on this model, so the "
        "estimate may be wrong. Pass plain=True to `fit`, or call it outside `jit` and `vmap`."
    ),
    Status.COARSE_LATTICE: (
        "The lattice is too coarse or too narrow for the hidden state, which may move very little "
        "in one step, or be told very sharply by one reading. Give the model more `nodes`, or call "
        "it outside `jit` and `vmap`, where they are doubled. Longer steps need fewer."
    ),
    Status.BAD_DATA: (
        "The data do not meet the estimator's conditions. Run it on this one path, outside "
        "`jit` and `vmap`, for an error that names the cause."
    ),
    Status.STEP_TOO_LONG: (
        "The moment scheme could not follow the model across some step to its accuracy: the model "
        "is too stiff, explodes, or has too many cycles or too narrow a pulse, over so long a "
        "time. Mask the longest steps (`gap` in js.read, or `valid` in js.Path), or bound the "
        "drift's rates."
    ),
}


def first_status(*cases: tuple[Bool[ArrayLike, ""], Int[ArrayLike, ""]]) -> Int[Array, ""]:
    """The status of the first case whose condition holds, or CONVERGED."""
    xp = namespace(cases)
    status = xp.int32(Status.CONVERGED)
    for condition, code in reversed(cases):
        status = xp.where(condition, xp.int32(code), status)
    return status
