"""What can be tested for a GPU without one."""

import math
import re

import jax
import numpy as np
import optax
import pytest
from support import KEY, OU, TIMES, ou_path

import jaxsde as js
from jaxsde._compiler.devices import accelerated
from jaxsde._objective.problem import Problem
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


def exported(function, shape, platform):
    argument = jax.ShapeDtypeStruct(shape, float)
    return jax.export.export(jax.jit(function), platforms=[platform])(argument).mlir_module()


@pytest.mark.parametrize("paths", [(), (1000,)], ids=["a long path", "many paths"])
def test_a_pass_is_a_few_sequential_blocks_on_a_gpu_and_many_on_a_cpu(paths):
    steps = 5000 if paths else 10**6

    def estimate(y):
        return js.fit(MODEL, js.Path(np.arange(steps + 1), y), js.Holder(0.2), init=OU).cov

    def blocks(platform):
        # Each term takes one exponential, and nothing else takes one of an array.
        text = exported(function, (*paths, steps + 1), platform)
        shapes = re.findall(r"stablehlo\.exponential.*tensor<([\dx]+)xf64>", text)
        sizes = {math.prod(map(int, shape.split("x"))) for shape in shapes}
        return [math.ceil(math.prod(paths) * steps / size) for size in sizes if size > 1000]

    function = js.batched(estimate) if paths else estimate
    assert 1 <= max(blocks("cuda")) <= 4
    assert min(blocks("cpu")) > 200


def test_simulation_is_unrolled_on_a_gpu_alone():
    def turns(platform):
        text = exported(lambda y0: js.simulate(MODEL, OU, TIMES, y0, key=KEY).y, (), platform)
        # The loop reads one row of its shocks on each turn.
        rows = re.findall(r"call @dynamic_index_in_dim\S*\(.*?\(tensor<(\d+)x", text)
        return max(map(int, rows))

    assert (turns("cpu"), turns("cuda")) == (1000, 1000 // 16)


NOISY, NOISY_AT = MODEL.with_error(), OU | {"error": 0.1}


def loops(text):
    """The number of turns of each loop whose length is known."""
    constants, turns = {}, []
    for line in text.splitlines():
        constants |= dict(re.findall(r"(%\w+) = stablehlo\.constant dense<(\d+)>", line))
        if limit := re.search(r"stablehlo\.compare +LT, %iterArg\w*, (%c\w*)", line):
            turns.append(int(constants[limit[1]]))
    return turns


def test_a_filters_pass_is_one_loop_over_the_readings():
    def one_pass(y):
        problem = Problem.build(NOISY, js.Path(np.arange(8000), y), js.Holder(0.2))
        return problem.scaled().objective.derivatives(np.array([*NOISY_AT.values()]))

    # For θ and its four neighbours, there are four blocks of 2,000 readings.
    assert [x for x in loops(exported(one_pass, (8000,), "cuda")) if x > 4] == [5, 2000]


def test_a_linear_filter_of_few_long_paths_takes_few_turns_on_a_gpu():
    def loglik(y):
        return js.loglik(NOISY, NOISY_AT, js.Path(np.arange(len(y)), y))

    assert 4096 in loops(exported(loglik, (4096,), "cpu"))
    assert loops(exported(loglik, (4096,), "cuda")) == [13]
    assert 4096 in loops(exported(js.batched(loglik), (500, 4096), "cuda"))


@pytest.mark.slow
def test_the_associative_scan_gives_the_loops_numbers(monkeypatch):
    monkeypatch.setattr("jaxsde._filters.kalman.filter._LONG", 1)
    rng, params = np.random.default_rng(0), {"omega": 1.5, "gamma": 0.4, "sigma": 0.9}
    position = js.Observation(lambda t, y, p: y[0], lambda t, y, p: 0.2)
    spring = js.models.oscillator().with_observation(position, states=2, initial="stationary")
    t, y = rng.exponential(0.4, 9).cumsum(), rng.normal(size=9)
    path = js.Path(t, y, valid=np.arange(8) != 4)
    for model, at in (spring, params), (NOISY, NOISY_AT):
        found = []
        for is_accelerated in True, False:
            with accelerated(is_accelerated):
                traced = jax.jit(lambda p, model=model: js.loglik(model, p, path)).trace(at)
                assert ("length=9" in str(traced.jaxpr)) != is_accelerated
                found.append(traced.lower().compile()(at))
        np.testing.assert_allclose(*found, rtol=1e-10)


@pytest.mark.slow
def test_an_accelerators_shapes_give_the_same_numbers():
    t = np.arange(3401) / 50

    def trial(key):
        path = js.simulate(MODEL, OU, t, 1.0, key=key)
        return js.fit(MODEL, path, js.Holder(0.2))

    def run():
        fits = js.batched(trial)(jax.random.split(KEY, 40))
        eager = js.fit(MODEL, ou_path(t=t), js.Holder(0.2))
        return fits.theta, fits.cov, fits.loglik, eager.theta

    with accelerated(True):
        shaped = run()
    for ours, usual in zip(shaped, run(), strict=True):
        np.testing.assert_allclose(ours, usual, rtol=1e-6, atol=1e-10)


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
@pytest.mark.slow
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
