"""The default estimators under JAX's transformations, in both precisions and in any units."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import jaxprs_in_params

import jaxsde as js

N = 500
TIMES = 0.05 * np.arange(N + 1)
RNG = np.random.default_rng(0)
Y = np.convolve(RNG.normal(0, 0.2, N + 1), 0.99 ** np.arange(N + 1))[: N + 1]
Y += RNG.normal(0, 0.2, N + 1)
ESTIMATORS = {
    "drift": js.kernel_drift,
    "diffusion": js.kernel_diffusion,
    "bayes": lambda path: js.drift_posterior(path).curve(),
}
# These programs run once, so optimising them would be all of the cost.
quick_jit = functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


def edges(curve):
    return jnp.stack([curve.mean, curve.lower, curve.upper])


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.slow
def test_derivatives_match_differences_and_bad_paths_stay_apart(name):
    valid, direction = np.arange(N) // 2 != 100, np.random.default_rng(1).normal(size=N + 1)
    y = np.where(np.arange(N + 1) == 201, np.nan, Y)

    def total(y):
        curve = ESTIMATORS[name](js.Path(TIMES, y, valid=valid))
        return jnp.sum(jnp.where(curve.supported[None], edges(curve), 0) ** 2), curve

    batch = np.stack([y, y + 1e-6 * direction, y - 1e-6 * direction, 0 * Y, np.roll(y, 50)])
    run = quick_jit(jax.vmap(jax.value_and_grad(total, has_aux=True)))
    (values, curves), gradients = jax.device_get(run(batch))
    supported = ~np.isnan(curves.mean)
    assert curves.status.tolist() == [js.Status.CONVERGED] * 3 + [js.Status.BAD_DATA] * 2
    assert curves.block[0] > 1 and supported[0].mean() > 0.9 and not supported[3:].any()
    np.testing.assert_allclose(gradients[0] @ direction, (values[1] - values[2]) / 2e-6, rtol=1e-5)


def test_gradients_in_the_settings():
    path, basis = js.Path(TIMES, Y), js.Fourier(2, (-4, 4), periodic=False)

    def total(settings):
        bandwidth, diffusion, scale = settings
        curve = js.kernel_drift(path, np.zeros(1), block=1, bandwidth=bandwidth)
        posterior = js.drift_posterior(path, basis, block=1, diffusion=diffusion, scale=scale)
        return curve.upper[0] + posterior.log_evidence + posterior.coefficients[1]

    run, point = quick_jit(jax.value_and_grad(total)), np.array([0.3, 1.2, 2.0])
    differences = [(run(point + h)[0] - run(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(run(point)[1], differences, rtol=1e-6)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_tiny_units_give_the_same_curve_in_both_precisions(name):
    run = quick_jit(ESTIMATORS[name])
    curve = run(js.Path(TIMES, Y))
    expected, stderr = np.asarray(edges(curve)), np.asarray(curve.stderr)
    tiny = edges(run(js.Path(TIMES, 1e-8 * Y)))
    np.testing.assert_allclose(1e8 * tiny, expected, rtol=1e-7, atol=1e-9)
    with jax.enable_x64(False):
        single = np.asarray(edges(run(js.Path(TIMES, 1e-8 * Y))))
    assert single.dtype == np.float32 and np.isfinite(single).mean() > 0.9
    np.testing.assert_allclose(1e8 * single / stderr, expected / stderr, rtol=0, atol=0.01)


def test_export_for_cuda():
    def curves(y):
        return [edges(estimate(js.Path(TIMES, y))) for estimate in ESTIMATORS.values()]

    exported = jax.export.export(jax.jit(curves), platforms=["cuda"])(Y)
    assert [out.shape for out in exported.out_avals] == [(3, 101)] * 3
    assert "callback" not in exported.mlir_module()


def test_no_array_has_many_columns_for_each_observation():
    n, basis = 10**7, js.FaberSchauder(10)

    def curves(t, y):
        path = js.Path(t, y)
        return js.kernel_drift(path), js.drift_posterior(path, basis).curve()

    def sizes(jaxpr):
        for step in jaxpr.eqns:
            yield from (variable.aval.size for variable in step.outvars)
            for inner in jaxprs_in_params(step.params):
                yield from sizes(inner)

    series = jax.ShapeDtypeStruct((n + 1,), np.float64)
    assert n < max(sizes(jax.make_jaxpr(curves)(series, series).jaxpr)) <= 4 * n
