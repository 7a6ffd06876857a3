"""A caller's settings of JAX neither break the library nor cost it precision."""

import inspect
import re

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import optax
import pytest
from numpyro.infer.util import log_density
from support import KEY, TIMES, ou_path

import jaxsde as js

PATH = ou_path()
PLANE = js.SDE(
    lambda t, y, p: -p["k"] * jnp.array([[1.0, 0.5], [0.0, 1.0]]) @ jnp.tanh(y),
    lambda t, y, p: p["s"] * jnp.array([[1.0, 0.0], [0.5, 1.0]]),
    {"k": (0, 9), "s": (0.01, 9)},
)
START, OU = {"k": 1.0, "s": 1.0}, js.models.ou()


def plane(path):
    return js.Path(TIMES, jnp.stack([path.y, path.y[::-1]], 1))


def fitted(path):
    return js.fit(OU, path, js.Holder(0.2))


def in_numpyro(path):
    fit = jax.lax.stop_gradient(fitted(path))

    def model():
        js.observe("y", OU, fit.params, path, js.Holder(0.2), fit=fit)

    return log_density(model, (), {}, {})[0]


DIFFERENTIABLE = {
    "fit": lambda path: js.fit(PLANE, plane(path), js.DensityPower(0.2), init=START).cov,
    "loglik": lambda path: js.loglik(PLANE.with_scheme("moments"), START, plane(path)),
    "multistep": lambda path: js.multistep(PLANE, plane(path), START, 1).theta,
    "laplace": lambda path: js.laplace(OU, path, js.Holder(0.2), key=KEY).samples,
    "wald": lambda path: js.wald(fitted(path), {"kappa": 2.0, "mean": 1.0}).statistic,
    "observe": in_numpyro,
    "simulate": lambda path: js.simulate(PLANE, START, TIMES, path.y[:2], key=KEY).y,
    "kernel_drift": lambda path: js.kernel_drift(path).stderr,
    "drift_posterior": lambda path: js.drift_posterior(path).curve().stderr,
    "StudentLevy": lambda path: js.StudentLevy(3 + path.y[0], 0.1).log_prob(path.dy),
}
OTHERS = {
    "search": lambda path: js.fit(PLANE, plane(path), js.Holder("auto"), cov="model").cov,
    "optax": lambda path: js.fit(PLANE, plane(path), init=START, optimiser=optax.sgd(0.1)).status,
    "hybrid": lambda path: js.hybrid(PLANE, plane(path), key=KEY).cov,
    "sample": lambda path: js.sample(OU, path, key=KEY).cov,
    "fit_student_levy": lambda path: js.fit_student_levy(path).cov,
    "influence": lambda path: js.influence(OU, path)["sigma"],
    "band": lambda path: js.drift_posterior(path).curve(band="simultaneous").upper,
    "drawn drifts": lambda path: js.drift_posterior(path).sample(key=KEY, draws=2),
    "kernel_diffusion": lambda path: js.kernel_diffusion(path).stderr,
}


@pytest.mark.parametrize("name", DIFFERENTIABLE | OTHERS)
def test_strict_promotion_traces_and_every_product_exported_for_cuda_is_at_full_precision(name):
    def value(y):
        return (DIFFERENTIABLE | OTHERS)[name](js.Path(TIMES, y)).sum()

    function = jax.jit(jax.value_and_grad(value) if name in DIFFERENTIABLE else value)
    with jax.numpy_dtype_promotion("strict"), jax.default_matmul_precision("bfloat16"):
        text = jax.export.export(function, platforms=["cuda"])(PATH.y).mlir_module()
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products and [x for x in products if "precision = [HIGHEST, HIGHEST]" not in x] == []


def results():
    noisy = js.add_noise(js.add_spikes(PATH, 0.01, 1.0, key=KEY), 0.01, key=KEY)
    fit = js.fit(OU, noisy)
    yield from (noisy, fit, js.laplace(OU, PATH, key=KEY), js.wald(fit, {"mean": 1.0}))
    yield from (js.diagnose(OU, noisy, fit), js.detect_jumps(OU, noisy, fit))
    yield js.forecast(OU, PATH, fit, 1.0, key=KEY, n_paths=9, jumps=js.Jumps(1, 1))
    yield from (js.kernel_drift(PATH), js.drift_posterior(PATH))
    yield js.fit_each(OU, js.windows(PATH, 500, 500))
    yield js.study(lambda key: {"fit": fit, "rare": jax.random.uniform(key) < 0.1}, 5, key=KEY)


@pytest.mark.slow
def test_whatever_a_result_offers_works_under_strict_promotion():
    with jax.numpy_dtype_promotion("strict"):
        for result in results():
            for name in (name for name in dir(result) if not name.startswith("_")):
                if name == "bias_corrected" and isinstance(result, js.Fits):
                    continue  # it is for one fit
                if name == "effects":
                    continue  # it is for a population
                if name == "in_own_units":
                    continue  # it is for a series that was read with log=True
                if inspect.ismethod(method := getattr(result, name)) or hasattr(method, "__func__"):
                    options = inspect.signature(method).parameters.values()
                    if all(x.default is not x.empty or x.kind is x.VAR_KEYWORD for x in options):
                        method()
            plt.close("all")
            assert str(result)


def test_a_ready_models_start_and_prior_under_strict_promotion():
    with jax.numpy_dtype_promotion("strict"):
        assert set(OU.start(PATH)) == set(OU.prior(PATH)) == set(OU.names)
