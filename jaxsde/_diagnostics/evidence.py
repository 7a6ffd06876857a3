"""A fit's residuals on the host, and how far its estimates would move if they changed.

Each step is taken as one normal observation for each state, given the states before it. If their
means shift by `μ` standard deviations and their variances by the share `Δ`, one scoring step moves
the estimates by `I⁻¹ Σ (a μ + r Δ)`, with `I = Σ (a aᵀ + 2 r rᵀ)`, where `a` and `r` are the slopes
of the mean and of the log standard deviation in the parameters.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from .._objective.spec import Spec
from .probe import Probe

Rows = Float[np.ndarray, "*batch d n"]
Mask = Bool[np.ndarray, "*batch d n"]
Shifts = Float[np.ndarray, "*batch p"]  # in standard errors

_RIDGE = 1e-7
_USUAL_LAM = 0.3  # for a robust likelihood that has none


@dataclass(frozen=True)
class Evidence:
    """Of one fit, or with leading axes for a batch. Rows that are not `valid` hold zeros."""

    valid: Mask
    z: Rows  # standardised by the fit's law
    score: Rows  # the same, made normal
    log_scale: Rows  # of what they were divided by
    mean_slopes: Float[np.ndarray, "*batch p d n"]  # `a`, for one standard error
    scale_slopes: Float[np.ndarray, "*batch p d n"]  # `r`, likewise
    mean_error: Rows  # `μ` of the model's own law, against the scheme's
    variance_error: Rows  # `Δ`, likewise
    h: Rows
    lam: Float[np.ndarray, "*batch 1 1"]  # 0 unless the fit discounts outliers
    heavy: bool = False  # whether the noise is Cauchy's at short steps

    def __getitem__(self, index: int) -> "Evidence":
        arrays = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "heavy"}
        return replace(self, **{name: array[index] for name, array in arrays.items()})

    @cached_property
    def count(self) -> Float[np.ndarray, "*batch d"]:
        return np.maximum(self.valid.sum(-1), 1.0)

    @cached_property
    def in_mean(self) -> Bool[np.ndarray, "*batch p"]:
        """The parameters that move a step's mean more than its scale."""
        means, scales = ((x**2).sum((-2, -1)) for x in (self.mean_slopes, self.scale_slopes))
        return means > scales

    @cached_property
    def weights(self) -> Rows:
        """How much each row counts in the fit; 1 on average."""
        if not self.lam.any():
            return self.valid.astype(self.z.dtype)
        # A robust likelihood discounts a step as a whole.
        squares = (self.z**2).sum(-2, keepdims=True)
        return (
            self.valid * (1 + self.lam) ** (self.z.shape[-2] / 2) * np.exp(-self.lam * squares / 2)
        )

    @cached_property
    def pulls(self) -> tuple[Rows, Rows]:
        """The `μ` and `Δ` that each row stands for in the fit's estimating equations."""
        if self.heavy:
            from scipy.special import ndtr

            angle = 2 * np.pi * (ndtr(self.z) - 0.5)
            return self.valid * 2 * np.sin(angle), self.valid * -4 * np.cos(angle)
        weights = (1 + self.lam) * self.weights
        return weights * self.z, weights * ((1 + self.lam) * self.z**2 - 1)

    @cached_property
    def inverse(self) -> Float[np.ndarray, "*batch p p"]:
        """`I⁻¹`. A parameter that enters neither mean nor variance does not move."""
        weights = self.weights[..., None, :, :]
        parts = [(_flat(x * weights), _flat(x)) for x in (self.mean_slopes, self.scale_slopes)]
        means, scales = (left @ right.swapaxes(-1, -2) for left, right in parts)
        information = np.nan_to_num((means + 2 * scales).astype(float), posinf=0, neginf=0)
        sizes = np.diagonal(information, axis1=-2, axis2=-1)[..., None]
        return np.linalg.inv(information + _RIDGE * (sizes + 1e-3) * np.eye(sizes.shape[-2]))

    def shift(self, mean: Any = 0.0, variance: Any = 0.0) -> Shifts:
        """How much too high the estimates are, if residuals hold the excesses `μ` and `Δ`."""
        mean, variance = (self.valid * x for x in (mean, variance))
        # A standard deviation is out by 1 − √(1 − Δ) of itself, which is only at first Δ/2.
        share = np.minimum(variance.sum(-1) / self.count, 1)
        variance = variance * (2 / (1 + np.sqrt(1 - share)))[..., None]
        return self._moved(mean, variance, self.inverse)

    def shift_from(self, rows: Mask) -> Shifts:
        """How much higher the estimates are than they would be without these rows."""
        rest, (mean, variance) = self.without(rows), (rows * x for x in self.pulls)
        share = np.minimum(variance.sum(-1) / rest.count, 1)
        variance = variance * (2 / (1 + np.sqrt(1 - share)))[..., None]
        return self._moved(mean, variance, rest.inverse)

    def _moved(self, mean: Rows, variance: Rows, inverse: np.ndarray) -> Shifts:
        pull = _flat(self.mean_slopes) @ _flat(mean)[..., None]
        pull = pull + _flat(self.scale_slopes) @ _flat(variance)[..., None]
        return np.nan_to_num((inverse @ pull)[..., 0])

    def without(self, rows: Mask) -> "Evidence":
        keep = self.valid & ~rows
        return replace(self, valid=keep, z=self.z * keep, score=self.score * keep)

    def recentred_without(self, rows: Mask) -> "Evidence":
        """Every row, about the means that the others alone would give."""
        if self.heavy:
            return self
        inverse = self.without(rows).inverse
        shift = self._moved(rows * self.pulls[0], np.zeros_like(self.z), inverse)
        change = np.tensordot(shift, self.mean_slopes, 1) * self.valid
        return replace(self, z=self.z + change, score=self.score + change)

    def refitted_without(self, rows: Mask) -> "Evidence":
        """The other rows, about the means that they alone would give."""
        return self.recentred_without(rows).without(rows)

    def leverage(self) -> Float[np.ndarray, " n"]:
        """How far each step of one fit draws its own mean towards it."""
        slopes = self.mean_slopes
        return (slopes * np.tensordot(self.inverse, slopes, 1)).sum((0, 1))

    def influences(self) -> Float[np.ndarray, "p n"]:
        """What each step adds to each estimate of one fit."""
        mean, variance = self.pulls
        return self.inverse @ (self.mean_slopes * mean + self.scale_slopes * variance).sum(1)

    def only(self, state: int) -> Mask:
        """The valid rows of one state."""
        return self.valid & (np.arange(self.valid.shape[-2]) == state)[:, None]


def evidence_of(found: Probe, h: np.ndarray, spec: Spec, lam: Any) -> Evidence:
    """From a batch of probes."""
    residuals, scores = found.residuals, found.scores
    valid = np.isfinite(residuals) & np.isfinite(scores)

    def rows(x: Any) -> np.ndarray:
        return np.where(np.isfinite(x) & (valid[:, None] if x.ndim > 3 else valid), x, 0)

    means, scales = rows(found.mean_slopes), rows(found.scale_slopes)
    nothing = np.zeros(valid.shape, np.float32)
    if not means.shape[1]:
        # With no parameters to go by, each state's scale stands in for them.
        errors = valid / np.sqrt(2 * np.maximum(valid.sum(-1, keepdims=True), 1))
        scales = np.eye(valid.shape[1])[None, :, :, None] * errors[:, None]
        means = np.zeros_like(scales)
    mean_error, variance_error = map(rows, found.errors) if found.errors else (nothing, nothing)
    lam = 0.0 if not spec.is_robust else _USUAL_LAM if lam is None else lam
    return Evidence(
        valid,
        np.where(valid, residuals, 0),
        np.where(valid, scores, 0),
        rows(found.log_scale),
        means,
        scales,
        mean_error,
        # Near the edge of the domain the expansion in the step breaks down.
        np.clip(variance_error, -1, 3),
        np.broadcast_to(h[:, None], valid.shape),
        np.broadcast_to(np.asarray(lam, h.dtype), len(h)).reshape(-1, 1, 1),
        spec.is_heavy_tailed,
    )


def by_state(x: np.ndarray, h: np.ndarray) -> Rows:
    """A batch of columns, with the steps `h` along their last axis."""
    return np.ascontiguousarray(x.reshape(*h.shape, -1).swapaxes(1, 2))


def _flat(x: np.ndarray) -> np.ndarray:
    return x.reshape(*x.shape[:-2], x.shape[-2] * x.shape[-1])
