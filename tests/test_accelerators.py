"""What can be tested for a GPU without one."""

import re

import jax
import numpy as np
import optax
import pytest
from support import KEY, OU, TIMES

import jaxsde as js
from jaxsde._papers.hybrid import SINE, SINE_TRUTH, sine_path
from jaxsde._papers.robust import HARMONIC, RATIONAL

MODEL = js.models.ou()
UNSTARTED = js.SDE(MODEL.drift, MODEL.diffusion, MODEL.bounds)
ESTIMATORS = {
    "fit": lambda path: js.fit(MODEL, path, js.DensityPower(0.2), cov="model").cov,
    "search": lambda path: js.fit(UNSTARTED, path, js.Holder("auto")).theta,
    "optax": lambda path: js.fit(MODEL, path, optimiser=optax.adam(0.1)).theta,
    "simulate": lambda path: (
        js.simulate(MODEL, OU, TIMES, path.y[0], key=KEY, jumps=js.Jumps(1, 1)).y
    ),
    "diagnose": lambda path: js.diagnose(MODEL, path, js.fit(MODEL, path)).passed,
    "kmeans": lambda path: js.detect_jumps(MODEL, path, js.fit(MODEL, path), method="kmeans").jumps,
}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_exports_for_cuda_with_no_host_callback(name):
    batch = jax.jit(js.batched(lambda y: ESTIMATORS[name](js.Path(TIMES, y))))
    exported = jax.export.export(batch, platforms=["cuda"])(np.ones((2, 1001)))
    assert exported.platforms == ("cuda",)
    assert not re.search(r"custom_call @\S*(callback|lapack)", exported.mlir_module())


@pytest.mark.parametrize(
    ("model", "start", "likelihood", "make"),
    [
        (HARMONIC.model, HARMONIC.start, js.Holder, lambda key: HARMONIC.spiked(key, 0.01)),
        (
            RATIONAL.model,
            RATIONAL.start,
            js.DensityPower,
            lambda key: RATIONAL.path(key, js.Jumps(50, 3**0.5)),
        ),
        (SINE, SINE_TRUTH, lambda lam: js.Gaussian(), sine_path),
    ],
    ids=["spikes", "jump diffusion", "sine"],
)
def test_float32_is_within_a_twentieth_of_a_standard_error(model, start, likelihood, make):
    paths = jax.device_get(jax.jit(jax.vmap(make))(jax.random.split(KEY, 10)))

    def fit_all():
        fit = jax.jit(lambda path: js.fit(model, path, likelihood(0.5), init=start))
        return jax.device_get([fit(js.Path(t, y)) for t, y in zip(paths.t, paths.y, strict=True)])

    doubles = fit_all()
    with jax.enable_x64(False):
        singles = fit_all()
    for single, double in zip(singles, doubles, strict=True):
        assert single.theta.dtype == np.float32 and single.status == double.status
        assert np.all(np.abs(single.theta - double.theta) < 0.05 * np.diag(double.cov) ** 0.5)
