"""The Hölder quasi-likelihood."""

import jax.numpy as jnp
from jaxtyping import Array

from .._model.sde import Scalar
from .._numerics.special import box_cox
from .._schemes.step import Step
from .base import Matrix, Sensitivity
from .power import PowerLikelihood


class Holder(PowerLikelihood):
    """The Hölder quasi-likelihood: `(w φ(z)^λ − 1)/λ` with `w = (det S)^(−λ/(2(1+λ)))`.

    Jumps of finite activity and spikes get almost no weight, and their share does not bias the
    estimate. It is the Gaussian one, up to a constant, at λ = 0; a larger λ buys robustness with
    efficiency. Eguchi and Masuda, who write it without the `−1` and without a drift.

    Args:
        lam: λ ≥ 0, or "auto" to let `fit` choose. A traced leaf, so a sweep compiles once.

    Example:
        >>> t, model = np.linspace(0, 1, 1001), js.models.brownian()
        >>> path = js.simulate(model, {"mu": 0, "sigma": 1}, t, 0.0, key=jax.random.key(0))
        >>> spiked = js.add_spikes(path, 0.01, 5.0, key=jax.random.key(1))
        >>> round(float(js.fit(model, spiked, js.Holder(0.2)).params["sigma"]), 1)
        1.0
    """

    def contribution(self, step: Step) -> Scalar:
        return box_cox(step.log_phi + self._log_weight_root(step), self.lam)

    def _log_root(self, log_det: Array) -> Scalar:
        return log_det * (-0.5 / (1 + self.lam))

    def expected_moments(self, step: Step, parts: Sensitivity) -> tuple[Matrix, Matrix]:
        lam, (P, Q, B) = self.lam, parts
        w = jnp.exp(lam * self._log_weight_root(step))
        gamma = self._k(1, step) * (P / (2 * (1 + lam)) + B)
        spread = (P + lam**2 * Q / (2 * (1 + lam) ** 2)) / (2 * (1 + 2 * lam))
        return w * gamma, w**2 * self._k(2, step) * (spread + B)
