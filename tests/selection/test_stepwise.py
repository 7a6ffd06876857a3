"""The choice from an estimate and its covariance, and the formulas that print it."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxsde._compiler.formulas import formulas
from jaxsde._compiler.hosted import hosted
from jaxsde._estimation.selection.stepwise import stepwise


@pytest.mark.parametrize("seed", range(10))
def test_no_move_of_one_or_two_entries_beats_the_choice(seed):
    rng, threshold = np.random.default_rng(seed), 7.0
    design = rng.normal(size=(40, 8)) + 2 * rng.normal(size=(40, 1))
    y = design @ np.r_[0.01, 1, -0.6, 0.4, 0, 0, 0, 0] + rng.normal(size=40)
    design *= 10.0 ** rng.integers(-3, 3, (1, 8))

    def least_squares(kept):
        found = np.linalg.lstsq(design[:, kept], y)[0]
        return found, ((y - design[:, kept] @ found) ** 2).sum() + threshold * kept.sum()

    full, cov = np.linalg.lstsq(design, y)[0], np.linalg.inv(design.T @ design)
    kept, theta = map(np.asarray, hosted(stepwise)(full, cov, np.arange(8) > 0, threshold))
    expected, cost = least_squares(kept)
    assert kept[0] and not theta[~kept].any()
    assert_allclose(theta[kept], expected, rtol=1e-8)
    for pair in itertools.combinations_with_replacement(range(1, 8), 2):
        assert least_squares(kept ^ np.isin(np.arange(8), pair))[1] > cost - 1e-3


@pytest.mark.parametrize(
    ("function", "text"),
    [
        (lambda y: 2 * (3 - y[0]), "6 - 2 a"),
        (lambda y: jnp.array([0.0, -1.5]) @ y**2 + y.prod(), "-1.5 b^2 + a b"),
        (lambda y: jnp.sqrt(y[0]) / y[1], "a^0.5 b^-1"),
        (lambda y: -jnp.sin(2 * y[1]) * jnp.exp(-y[0]), "-exp(-a) sin(2 b)"),
        (lambda y: y[0] / (1 + y[0] ** 2), "(1 + a^2)^-1 a"),
        (lambda y: jnp.where(y[0] > 0, y[0], y[1]), None),
        (lambda y: y[0] + 0 * jnp.floor(y[1]), "a"),
    ],
)
def test_a_program_is_read_as_its_formula_or_as_none(function, text):
    found = formulas(function, np.array(["a", "b"])).item()
    assert (str(found) if found.is_known else None) == text
