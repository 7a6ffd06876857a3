"""Fits by the lattice filter. The values for real files were found independently, with SciPy."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from hidden_oracles import on_a_grid
from scipy import stats
from support import KEY, approx

import jaxsde as js
from jaxsde._cli.main import main

pytestmark = pytest.mark.slow


def test_polio_from_the_shell(data, tmp_path, capsys):
    regressors = list(pd.read_csv(data / "polio.csv").columns[2:])
    report = tmp_path / "fit.html"
    words = [data / "polio.csv", "--column", "Cases", "--dt", 1, "--model", "ou", "--counts"]
    words += ["--fixed", "mean=0", "--report", report, "--json"]
    words += [word for name in regressors for word in ("--covariate", name)]
    assert main(["fit", *map(str, words)]) == 0
    found = json.loads(capsys.readouterr().out)
    betas = [-0.03517, -3.7461, -0.10032, -0.49662, 0.19753, -0.36370]
    assert found["loglik"] == approx(-248.2540, abs=1e-3)
    assert list(found["params"].values()) == approx([0.41465, 0, 0.63396, *betas], abs=1e-4)
    assert "<h2>Hidden state</h2>" in report.read_text()


def test_pound_dollar(data):
    returns = pd.read_csv(data / "pound-dollar.csv")["pdx"].to_numpy()
    path = js.Path(np.arange(946.0), np.r_[0, (returns - returns.mean()).cumsum()])
    model = js.models.stochastic_volatility().with_hidden(1)
    fit = js.fit(model, path, fixed={"mu": 0, "rho": 0})
    # These hold the variance still over each step, so they are near but not the same.
    for name, value in {"kappa": 0.026214, "mean": -0.919335, "sigma": 0.173733}.items():
        assert abs(fit.params[name] - value) < 0.2 * fit.stderr[name]


def test_a_coarse_lattice_is_refined_and_the_fit_is_like_any_other(tmp_path):
    counts = js.Observation(law=lambda t, y, p: dist.Poisson(jnp.exp(y)))
    model = js.models.ou().with_observation(counts, initial="stationary", nodes=24)
    t, truth = np.arange(300.0), {"kappa": 0.1, "mean": 1.5, "sigma": 0.3}
    path = js.simulate(model, truth, t, 1.5, key=KEY)
    fit = js.fit(model, path)

    def log_reading(row, y):
        return stats.poisson.logpmf(np.asarray(path.y)[row], np.exp(y))

    exact, _, _ = on_a_grid(log_reading, t, **jax.device_get(fit.params))
    assert fit.converged and fit.context.stepper.lattice.nodes > 24
    assert fit.loglik == approx(exact, abs=0.016)

    js.save(tmp_path / "fit.npz", fit)
    scores = js.residuals(model, path, js.load(tmp_path / "fit.npz"))
    assert stats.kstest(scores, "norm").pvalue > 0.001
    assert len(np.unique(scores)) == len(scores)


def test_memory_does_not_grow_with_the_nodes_times_the_length():
    model = js.models.heston().with_hidden(1)
    at = {"mu": 0.05, "kappa": 3.0, "mean": 0.04, "sigma": 0.4, "rho": -0.7}
    length = 200_000
    path = js.Path(np.arange(length) / 252, np.sin(np.arange(length)) / 100)
    program = jax.jit(lambda path: js.loglik(model, at, path)).lower(path).compile()
    # A weight for each of the 96 nodes at each reading would take 768 bytes.
    assert program.memory_analysis().temp_size_in_bytes < 200 * length
