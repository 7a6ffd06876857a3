"""What the density-power and Hölder quasi-likelihoods share: λ and the weight `D^−power`."""

import abc
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from .._compiler.checks import check_between, float_dtype, is_concrete
from .._compiler.trees import with_fields
from .._data.increments import Increments, masked_mean
from .._model.sde import Scalar
from .._numerics.special import LOG_2PI, box_cox
from .._schemes.step import Step
from .base import Likelihood


class PowerLikelihood(Likelihood):
    """A quasi-likelihood that weights each increment by a power λ of its density."""

    can_collapse: ClassVar[bool] = True

    lam: Any  # None until a fit has chosen it
    _log_unit: Any  # D is measured in this unit, so that the weights are of order 1

    def __init__(self, lam: ArrayLike | str) -> None:
        self._log_unit = np.zeros((), float_dtype())
        if isinstance(lam, str) and lam == "auto":
            self.lam = None
            return
        check_between("lam", lam, 0, closed=True)
        if np.ndim(lam):
            raise ValueError("`lam` must be one number; sweep over several with jax.vmap.")
        self.lam = np.array(lam, float_dtype()) if is_concrete(lam) else jnp.asarray(lam, float)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({repr('auto') if self.lam is None else self.lam})"

    @property
    def gates(self) -> Any:
        return bool(self.lam != 0) if is_concrete(self.lam) else self.lam != 0

    @abc.abstractmethod
    def _log_root(self, log_det: Array) -> Scalar:
        """`log(w)/λ`."""

    def _log_weight_root(self, step: Step) -> Scalar:
        return self._log_root(step.log_det - self._log_unit)

    def _k(self, multiple: int, step: Step) -> Scalar:
        """The paper's `K(a) = (2π)^(−da/2) / (1 + a)^(1 + d/2)` at `a = multiple · λ`."""
        a, half = multiple * self.lam, step.dimension / 2
        return jnp.exp(-half * a * LOG_2PI - (1 + half) * jnp.log1p(a))

    def normalised_on(self, rows: Increments) -> tuple[Likelihood, Scalar, Scalar]:
        squares = jax.lax.stop_gradient(rows.dy.reshape(len(rows.h), -1) ** 2 / rows.h[:, None])
        logs = jnp.log(squares).sum(1)
        unit = masked_mean(logs, rows.valid & jnp.isfinite(logs))
        log_root = self._log_root(unit)
        factor = jnp.exp(self.lam * log_root)
        return with_fields(self, _log_unit=unit), factor, box_cox(log_root, self.lam)


def chooses_lam(likelihood: Likelihood) -> bool:
    """Whether the likelihood was made with `lam="auto"`."""
    return isinstance(likelihood, PowerLikelihood) and likelihood.lam is None
