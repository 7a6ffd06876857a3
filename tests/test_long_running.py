"""A process that runs for days: new lengths, dropped models and threads."""

import gc
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support import KEY, TIMES, compilations, ou_path

import jaxsde as js
from jaxsde._compiler.programs import HOLDERS

MODEL, Y, MAPS = js.models.ou(), np.asarray(ou_path().y), Path("/proc/self/maps")


def first(count):
    return js.Path(TIMES[:count], Y[:count])


def count_maps():
    gc.collect()
    return MAPS.read_bytes().count(b"\n") if MAPS.exists() else 0


def own_model():
    bounds = {"k": (0, 9), "s": (0, 9)}
    return js.SDE(lambda t, y, p: p["k"] * (1 - y), lambda t, y, p: p["s"], bounds)


@pytest.mark.parametrize(
    "model",
    [MODEL, pytest.param(MODEL.with_error(), marks=pytest.mark.slow)],
    ids=["seen", "hidden"],
)
def test_a_new_length_compiles_nothing(model):
    def work(path):
        fit = js.fit(model, path)
        fit.summary(), js.loglik(model, fit.params, path), js.residuals(model, path, fit), path.n
        js.diagnose(model, path, fit).summary(), js.detect_jumps(model, path, fit, method="kmeans")
        js.forecast(model, path, fit, 1.0, key=KEY, n_paths=5, steps=2).to_frame()
        if model.hidden:
            states = js.smooth(model, path, fit, key=KEY, draws=2)
            states.summary(), states.fitted

    work(first(900))
    before = count_maps()
    with compilations() as lowered:
        for count in 901, 933, 1000:
            work(first(count))
    assert not lowered and count_maps() - before <= 3 * 10


@pytest.mark.slow
def test_a_dropped_model_frees_its_programs(monkeypatch):
    monkeypatch.setattr(HOLDERS, "spared", 1)  # as in a new process

    def work():
        model, start = own_model(), {"k": 2, "s": 1}
        js.fit(model, js.simulate(model, start, TIMES, 1.0, key=KEY), init=start)

    work()
    before = count_maps()
    work(), work()
    assert count_maps() - before <= 2 * 10


def test_programs_stay_for_a_model_that_lives_or_is_built_again_from_the_same_functions():
    def work(model):
        js.loglik(model, {"k": 1, "s": 1}, first(9))

    kept = own_model()
    parts = [(x.drift, x.diffusion, x.bounds) for x in (own_model(), own_model())]
    work(kept)
    for _ in range(3):
        with compilations() as lowered:
            for each in parts:
                work(js.SDE(*each))
            work(kept)
    assert not lowered


@pytest.mark.slow
def test_threads_give_the_same_results_and_warnings_as_one():
    def work(path):
        return js.fit(MODEL, path).theta.tolist(), js.autofit(MODEL, path).theta.tolist()

    def run(mapping):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            filters, results = list(warnings.filters), list(mapping(work, paths))
            assert warnings.filters == filters
        return results, sorted(str(x.message) for x in caught)

    spikes = np.where(np.arange(1001) % 50 == 9, 1.0, 0)
    paths = [js.Path(TIMES, ou_path(seed).y + spikes) for seed in range(8)]
    with ThreadPoolExecutor(4) as pool:
        together = run(pool.map)
    assert together == run(map) and len(together[1]) >= len(paths)
