"""`StudentLevy` where NumPyro's users put a distribution."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpy.testing import assert_allclose
from numpyro.contrib.control_flow import scan
from numpyro.infer.util import log_density
from scipy import stats
from support import KEY, central_difference

import jaxsde as js

STEPS = np.array([0.1, 0.5, 2.0])
MOVES = np.array([[0.1, -3.0], [-0.2, 0.4], [0.05, 9.0]])


def walk(nu, moves=None, tracks=None):
    def step(_, given):
        law = js.StudentLevy(nu, given[0])
        if tracks is None:
            return None, numpyro.sample("j", law, obs=given[1])
        with numpyro.plate("tracks", tracks):
            return None, numpyro.sample("j", law, obs=given[1])

    return scan(step, None, (STEPS, moves))[1]


@pytest.mark.parametrize("tracks", [None, 2])
def test_the_density_in_a_scan_is_cauchys_at_one_degree(tracks):
    moves = MOVES if tracks else MOVES[:, 0]

    @jax.jit
    @jax.value_and_grad
    def total(nu):
        return log_density(walk, (nu, moves, tracks), {}, {})[0]

    value, slope = total(1.0)
    assert_allclose(value, stats.cauchy(scale=STEPS).logpdf(moves.T).sum(), atol=1e-5)
    assert_allclose(slope, central_difference(lambda nu: total(nu)[0], 1.0, step=1e-4), rtol=1e-4)


def test_draws_in_a_scan_follow_each_steps_law():
    draws = numpyro.handlers.seed(walk, KEY)(1.0, tracks=2000)
    for row, h in zip(draws, STEPS, strict=True):
        assert stats.kstest(row, stats.cauchy(scale=h).cdf).pvalue > 0.001


def test_a_stack_of_laws_is_a_batch():
    laws = jax.tree.map(lambda *x: jnp.stack(x), *(js.StudentLevy(1.0, h) for h in STEPS))
    peer = stats.cauchy(scale=STEPS)
    assert_allclose(laws.log_prob(MOVES.T), peer.logpdf(MOVES.T), atol=1e-5)
    assert_allclose(laws.cdf(0.3), peer.cdf(0.3), atol=1e-8)
    assert_allclose(laws.icdf(0.75), STEPS, rtol=1e-6)
    assert stats.kstest(np.ravel(peer.cdf(laws.sample(KEY, (999,)))), "uniform").pvalue > 0.001


def test_expanding_and_round_trips():
    law = js.StudentLevy(3.0, 0.1)
    wide = law.expand((3, 2)).to_event(1)
    assert wide.sample(KEY, (4,)).shape == (4, 3, 2)
    for copy in jax.jit(lambda x: x)(wide), pickle.loads(pickle.dumps(wide)):
        assert_allclose(copy.log_prob(MOVES), law.log_prob(MOVES).sum(1))


def test_validation():
    law = js.StudentLevy(3.0, 0.1, validate_args=True)
    assert law.log_prob(0.2) == js.StudentLevy(3.0, 0.1).log_prob(0.2)
    with pytest.warns(UserWarning, match="Out-of-support"):
        assert law.log_prob(np.nan) == -np.inf
    assert js.StudentLevy(3.0, 10 + 1e-9, validate_args=True).cdf(0.0) == pytest.approx(0.5)
