"""Models, paths and results cross between processes."""

import os
import pickle
import subprocess
import sys

import jax
import numpy as np
import pytest
from support import KEY, compilations, ou_path

import jaxsde as js
from jaxsde._estimation.regression import as_regression

OU = js.models.ou()


def copied(value):
    return pickle.loads(pickle.dumps(value))


def test_ready_models_and_likelihoods_come_back_as_the_same_programs():
    models = [getattr(js.models, name)() for name in js.models.__all__]
    models += [js.models.ou(2), js.models.gbm(3), OU.with_error(), OU.with_jumps()]
    models += [OU.with_scheme("moments").with_bounds({"mean": (0, 1)})]
    models += [js.SDE(OU.drift, OU.diffusion, OU.bounds, start=OU.start)]
    models += [as_regression(js.Path([0, 1, 2], [0, 1, 0], {"x": [0, 1, 3]}))[0]]
    for each in *models, js.Holder(0.2), js.DensityPower("auto"), js.Student(1.0), js.Exact():
        assert jax.tree.structure(copied(each)) == jax.tree.structure(each)
        assert jax.tree.leaves(copied(each)) == jax.tree.leaves(each)


@pytest.mark.slow
def test_results_keep_their_context(tmp_path):
    path = ou_path()
    rows = (f"{np.datetime64('2020-01-01') + k},{y}" for k, y in enumerate(path.y.tolist()))
    (file := tmp_path / "rates.csv").write_text("\n".join(["date,rate", *rows]))
    path = js.read(file, dt=0.01)
    fit = js.fit(OU, path)
    results = [path, fit, js.diagnose(OU, path, fit), fit.derive(lambda p: p["sigma"] ** 2)]
    results += [js.forecast(OU, path, fit, 3, key=KEY), js.kernel_drift(path, bandwidth=0.1)]
    results += [js.laplace(OU, path, key=KEY)]
    summaries = [each.summary() for each in results]
    with compilations() as lowered:
        assert [each.summary() for each in copied(results)] == summaries
        assert js.fit(*copied((OU, path))).loglik.item() == fit.loglik.item()
    assert lowered == [] and "rates.csv" in summaries[1]


def test_a_worker_without_64_bit_mode_keeps_the_increments_and_warns():
    work = (
        "import pickle, sys; model, path = pickle.load(sys.stdin.buffer); model.check_data(path); "
        "pickle.dump((model, path), sys.stdout.buffer)"
    )
    path = js.Path(np.arange(4), 5.4e6 + np.array([0, 0.1, 0.3, 0.2]))
    done = subprocess.run(
        [sys.executable, "-c", work],
        input=pickle.dumps((OU, path)),
        env=os.environ | {"JAX_ENABLE_X64": "0"},
        capture_output=True,
        check=True,
    )
    model, returned = pickle.loads(done.stdout)
    assert b"In float32, `y` is rounded" in done.stderr
    np.testing.assert_allclose(returned.dy, path.dy, rtol=1e-6)
    assert jax.tree.structure(model) == jax.tree.structure(OU)
