"""Where batches run, and how large they are on an accelerator."""

import json
import re
import subprocess
import sys
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import jax
import numpy as np
import pytest
from support import KEY, compilations

import jaxsde as js
from jaxsde._compiler.devices import accelerated
from jaxsde._studies import each, placement
from jaxsde._studies.padding import rounds

study = import_module("jaxsde._studies.study")
GIB = 2**30


@dataclass(frozen=True)
class Gpu:
    id: int = 0
    process_index: int = 0
    slice_index: int = 0
    memory: int = GIB
    platform: str = "gpu"
    device_kind: str = "stand-in"

    def memory_stats(self):
        return {"bytes_limit": self.memory}


@pytest.fixture
def gpu_with(monkeypatch):
    def install(memory):
        monkeypatch.setattr(jax, "local_devices", lambda: [Gpu(memory=memory)])
        placement.device_memory.cache_clear()

    with accelerated(True):
        yield install
    placement.device_memory.cache_clear()


class ExportedError(Exception):
    """Ends a call once its program has been read."""


def export_in_place_of_running(function, *arguments):
    exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
    raise ExportedError(exported.out_avals[0].shape[0], exported.mlir_module())


@pytest.mark.slow
def test_batched_is_vmap_wherever_the_input_lies_and_whatever_encloses_it():
    script = Path(__file__).with_name("several_devices.py")
    faults = json.loads(subprocess.check_output([sys.executable, script], timeout=300))
    assert len(faults) > 20 and {name: x for name, x in faults.items() if x} == {}


def test_the_mesh_takes_gpus_on_several_hosts(monkeypatch):
    gpus = [Gpu(index, index // 2, index // 2) for index in range(4)]
    monkeypatch.setattr(jax, "devices", lambda: gpus)
    assert placement.all_devices().devices.tolist() == gpus


@pytest.mark.parametrize("memory", [8 * GIB, 80 * GIB])
def test_a_round_of_a_study_is_one_chunk_that_fills_the_memory(gpu_with, monkeypatch, memory):
    gpu_with(memory)
    monkeypatch.setattr(study, "compile_if_new", export_in_place_of_running)

    def sizes(**options):
        with pytest.raises(ExportedError) as caught:
            trial = lambda key, n: jax.numpy.exp(jax.random.uniform(key, (n,))).sum()  # noqa: E731
            js.study(trial, 10**7, key=KEY, **options)
        size, text = caught.value.args
        (chunk,) = re.findall(r"stablehlo\.exponential.*tensor<(\d+)x1000xf64>", text)
        return size, int(chunk)

    # There is room for 50 arrays of doubles as large as the trial's largest.
    size, chunk = sizes(grid={"n": 1000})
    assert size == chunk and 0.95 * memory < 50 * 8 * 1000 * chunk <= memory
    assert sizes(grid={"n": [1000, 10_000]})[0] == pytest.approx(size / 10, 0.05)
    assert sizes(grid={"n": 1000}, chunk=500) == (500, 500)


def test_the_rounds_of_many_series_grow_with_the_memory_and_shrink_with_the_columns(gpu_with):
    def size(memory, columns=1):
        gpu_with(memory)
        return max(size for _, size, _ in rounds([5000] * 100_000, columns))

    assert 3000 < size(8 * GIB) < 4500 and 30_000 < size(80 * GIB) < 45_000
    assert size(80 * GIB, 10) == size(8 * GIB) and size(1000) == 1


def test_fit_each_gives_a_gpu_a_large_round_in_large_chunks(gpu_with, monkeypatch):
    def export_round(*inputs):
        export_in_place_of_running(lambda paths: fit_round(*inputs[:3], paths)[0].theta, inputs[3])

    gpu_with(2 * GIB)  # a CPU would get rounds of 223 at most, and take them one by one
    fit_round = each._fit_round
    monkeypatch.setattr(each, "_fit_round", export_round)
    path = js.Path(np.arange(2049), np.random.default_rng(0).normal(size=2049).cumsum())
    with pytest.raises(ExportedError) as caught:
        js.fit_each(js.models.brownian(), [path] * 960)
    size, text = caught.value.args

    # Whole paths appear as the round's input, and as the slice that the loop takes from it.
    counts = sorted({int(x) for x in re.findall(r"tensor<(\d+)x2048xf64>", text)})
    assert size == counts[-1] == 960 and counts[0] >= 240


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_paths": 10**8 + 1}, "`n_paths` must be at most 100,000,000"),
        ({"chunk": 10**9}, "`chunk` must be at most 100,000,000"),
        ({"n_paths": 10**6, "grid": {"n": range(101)}}, "got 1,000,000 × 101"),
        ({"grid": {"n": range(10**30)}}, "'n' has too many values: the limit is 10,000"),
        ({"grid": {"n": np.broadcast_to(1.0, 10**12)}}, "'n' has too many values"),
    ],
)
def test_a_count_beyond_its_limit_is_refused_before_the_trial_is_read(options, message):
    with compilations() as lowered, pytest.raises(ValueError, match=message):
        js.study(lambda key, n: 1 / 0, **{"n_paths": 10, "key": KEY} | options)
    assert lowered == []
