"""An eager fit takes its steps in NumPy, and must end where the traced one does."""

import equinox as eqx
import jax
import numpy as np
import pytest
from support import compilations, ou_path

import jaxsde as js

OU = js.models.ou()


def path_of(length):
    return ou_path(length, t=np.arange(length + 1) / 100)


def test_new_lengths_compile_nothing():
    def report(length):
        return js.fit(OU, path_of(length), js.Holder("auto"), cov="model").summary()

    report(1000)
    with compilations() as lowered:
        for length in 300, 513, 2999, 9000:
            report(length)
    assert lowered == []


@pytest.mark.parametrize("length", [40, 8193, 140_000], ids=["short", "two sheets", "long"])
@pytest.mark.slow
def test_eager_and_traced_agree(length):
    def estimate(path):
        fit = js.fit(OU, path, js.Holder(0.2), cov="model", fixed={"mean": 1.0})
        return fit, js.diagnose(OU, path, fit)

    path = path_of(length).replace(valid=np.arange(length) % 11 != 3)
    eager, traced = estimate(path), eqx.filter_jit(estimate)(path)
    assert eager[0].converged
    eager, traced = (eqx.tree_at(lambda x: x[0].steps, x, None) for x in (eager, traced))
    for ours, theirs in zip(*map(jax.tree.leaves, (eager, traced)), strict=True):
        assert isinstance(ours, jax.Array) and ours.dtype == theirs.dtype
        np.testing.assert_allclose(ours, theirs, rtol=1e-3, atol=1e-4)
    assert (abs(eager[0].theta - traced[0].theta) <= 1e-4 * eager[0].standard_errors()).all()


def test_a_users_start_sees_the_path_as_it_is():
    seen = []

    def start(path):
        seen.append(path.y.shape)
        return {"kappa": 1.0, "mean": path.y.mean(), "sigma": path.y.at[0].set(1.0).std()}

    assert js.fit(js.SDE(OU.drift, OU.diffusion, OU.bounds, start=start), path_of(700)).converged
    assert seen == [(701,)]
