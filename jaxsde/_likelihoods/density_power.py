"""The density-power quasi-likelihood."""

import jax.numpy as jnp
from jaxtyping import Array

from .._model.sde import Scalar
from .._numerics.special import box_cox
from .._schemes.step import Step
from .base import Matrix, Sensitivity
from .power import PowerLikelihood


class DensityPower(PowerLikelihood):
    """The density-power quasi-likelihood: `w (φ(z)^λ/λ − K(λ)) − 1/λ`.

    Here `w = (det S)^(−λ/2)` and `K(λ) = (2π)^(−dλ/2) / (1 + λ)^(1 + d/2)`. Jumps of finite
    activity and spikes get almost no weight, though a large share of them inflates σ a little.
    It is the Gaussian one, up to a constant, at λ = 0. Eguchi and Masuda, who write it without
    the `−1/λ` and without a drift.

    Args:
        lam: λ ≥ 0, or "auto" to let `fit` choose. A traced leaf, so a sweep compiles once.

    Example:
        >>> path, params = js.Path([0, 1], [0.0, 0.0]), {"mu": 0, "sigma": 1}
        >>> round(float(js.loglik(js.models.brownian(), params, path, js.DensityPower(1))), 4)
        -0.7421
    """

    def contribution(self, step: Step) -> Scalar:
        log_root = self._log_weight_root(step)
        w = jnp.exp(self.lam * log_root)
        return box_cox(step.log_phi + log_root, self.lam) - w * self._k(1, step)

    def _log_root(self, log_det: Array) -> Scalar:
        return -0.5 * log_det

    def expected_moments(self, step: Step, parts: Sensitivity) -> tuple[Matrix, Matrix]:
        lam, (P, Q, B) = self.lam, parts
        w, k1, k2 = jnp.exp(lam * self._log_weight_root(step)), self._k(1, step), self._k(2, step)
        gamma = k1 * ((P + lam**2 * Q / 2) / (2 * (1 + lam)) + B)
        sigma = k2 * (P / (2 * (1 + 2 * lam)) + B) + lam**2 * (k2 / (1 + 2 * lam) - k1**2 / 4) * Q
        return w * gamma, w**2 * sigma
