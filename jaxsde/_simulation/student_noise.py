"""The Student-Lévy process as a driving noise."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from .._compiler.checks import check_between, float_dtype, is_concrete
from .._compiler.settings import own_settings
from .._compiler.trees import with_fields
from .._levy.exponent import NU_RANGE
from .._levy.law import law_table
from .._levy.steps import as_period, even_step
from .._levy.tails import TailTable, draw
from .noises import Noise


class StudentNoise(Noise):
    """The Student-Lévy process, drawn from its exact law at even steps.

    An increment over `h` is `period · J_(h/period)`, with `J` as in `StudentLevy`. So it is
    near `h` times a Cauchy variable at short steps, and a scaled t variable over one period.
    Masuda, Mercuri and Uehara.

    Example:
        >>> draws = js.StudentNoise(10.0).increments(jax.random.key(0), jnp.full(100_000, 8.0))
        >>> round(float(draws.var()), 1)
        1.0
    """

    nu: Any
    period: Any
    _table: TailTable | None

    def __init__(self, nu: ArrayLike, *, period: ArrayLike = 1.0) -> None:
        check_between("nu", nu, *NU_RANGE, closed=True)
        self.nu = np.array(nu, float_dtype()) if is_concrete(nu) else nu
        self.period, self._table = as_period(period), None

    @own_settings
    def increments(
        self, key: PRNGKeyArray, h: Float[ArrayLike, "*shape"]
    ) -> Float[Array, "*shape"]:
        table = self._table or law_table(self.nu, even_step(h, self.period))
        return jnp.asarray(self.period) * draw(table, key, np.shape(h))

    def _prepared(self, dt: Float[Array, " n"], substeps: int) -> Noise:
        table = law_table(self.nu, even_step(dt, self.period * substeps))
        return with_fields(self, _table=table)
