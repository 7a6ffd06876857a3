"""A checkpoint serves its own study, and no other."""

import dataclasses
import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import KEY

import jaxsde as js
from jaxsde._studies import checkpoint
from jaxsde._studies.fingerprint import fingerprint, is_same
from jaxsde._studies.outcomes import Outcomes
from jaxsde._studies.recheck import first_paths_agree, telling_paths_agree

SAMPLES = Path(__file__).parents[1] / "stored"


def pair(key):
    return jax.random.normal(key, (2,))


def tail(row, limit=3.0):
    return lambda key: pair(key)[row] + jnp.array([0.0, 0.6])[row] > limit


def in_python(function):
    like = jax.ShapeDtypeStruct((2,), float)
    return lambda key: jax.pure_callback(function, like, pair(key), vmap_method="expand_dims")


def one_entry(index, value=1.0):
    return np.where(np.arange(5000) == index, value, 0.5)


# Each gives two trials, for 0 and 1.
VARIANTS = {
    "index": tail,
    "order": lambda i: lambda k: [jnp.sin, jnp.exp][i]([jnp.exp, jnp.sin][i](pair(k))),
    "wiring": lambda i: lambda k: jnp.subtract(*[pair(k), jnp.ones(2)][:: 1 - 2 * i]),
    "output": lambda i: lambda k: (pair(k), -pair(k))[i],
    "power": lambda i: lambda k: pair(k) ** (3 + i),
    "axis": lambda i: lambda k: jax.random.normal(k, (2, 2)).sum(i),
    "type": lambda i: lambda k: pair(k).astype(["int8", "int16"][i]).astype(float),
    "order of scalars": lambda i: lambda k: pair(k) * (2.0 + i) + (3.0 - i),
    "order of entries": lambda i: lambda k: pair(k)[0] * one_entry(2000 + i),
    "small change": lambda i: lambda k: pair(k) > 3 + 1e-9 * i,
    "infinity": lambda i: lambda k: jnp.minimum(pair(k), np.inf * (1 - 2 * i)),
    "other key": lambda i: lambda k: pair(jax.random.key(i)),
    "branches": lambda i: (
        lambda k: jax.lax.cond(pair(k)[0] > 3, *[pair, lambda k: -pair(k)][:: 1 - 2 * i], k)
    ),
    "nested constant": lambda i: jax.jit(
        lambda k: jax.lax.map(lambda x: x * one_entry(i), pair(k))
    ),
    "callback's code": lambda i: in_python([lambda x: x + 1, lambda x: x - 1][i]),
    "callback's closure": lambda i: in_python(lambda x: np.minimum(x, 4 + i)),
    "callback's ufunc": lambda i: in_python([np.sin, np.cos][i]),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_the_fingerprint_tells_trials_apart(name):
    first, again, other = (fingerprint(VARIANTS[name](i), KEY) for i in (0, 0, 1))
    assert is_same(first, again) is (None if "callback" in name else True)
    assert is_same(first, other) is False


def test_a_constant_that_differs_by_rounding_leaves_it_to_the_results():
    tables = np.linspace(1, 2, 999), np.nextafter(np.linspace(1, 2, 999), 3)
    assert is_same(*(fingerprint(lambda k, x=x: x * pair(k)[0], KEY) for x in tables)) is None


def test_the_fingerprint_is_the_same_in_another_process():
    code = """
import jax, numpy as np, jaxsde as js
from jaxsde._studies.fingerprint import fingerprint
def trial(key):
    model, params = js.models.ou(), {"kappa": 2.0, "mean": 1.0, "sigma": 0.5}
    path = js.simulate(model, params, np.arange(201) / 20, 1.0, key=key, jumps=js.Jumps(1, 1))
    theta = js.fit(model, path, js.Holder(0.2)).theta
    return jax.pure_callback(lambda x: np.minimum(x, params["kappa"]), theta, theta)
with jax.enable_x64(True):
    found = [fingerprint(trial, jax.random.key(0))[name] for name in ("exact", "floats")]
"""
    exec(code, here := {})
    command, environment = [sys.executable, "-c", code + "print(*found)"], dict(os.environ)
    environment["PYTHONHASHSEED"] = "12345"
    assert subprocess.check_output(command, env=environment, text=True).split() == here["found"]


@pytest.mark.parametrize("upgraded", [False, True])
def test_another_rare_event_is_refused_though_the_first_paths_agree(
    upgraded, tmp_path, monkeypatch
):
    file = tmp_path / "work.npz"
    with monkeypatch.context() as patch:
        if upgraded:
            patch.setattr(checkpoint, "VERSIONS", "earlier ones")
        js.study(tail(0), 4000, key=KEY, checkpoint=file)
    reason = "some of its paths gave other" if upgraded else "computes something else"
    for other in tail(1), tail(0, 2.8), tail(0, 9.0):
        with pytest.raises(ValueError, match=reason):
            js.study(other, 4000, key=KEY, checkpoint=file)
    resumed = js.study(tail(0), 4800, key=KEY, checkpoint=file)
    assert resumed.table().equals(js.study(tail(0), 4800, key=KEY).table())


@pytest.mark.parametrize("moved", ["estimate", "stderr", "lower", "upper"])
def test_results_are_the_same_within_a_small_share_of_a_standard_error(moved):
    estimate = np.random.default_rng(0).normal(size=(40, 2)) * np.array([[1e-8, 1e8]])
    stderr = np.ones((40, 1)) * np.array([[1e-8, 1e8]])
    fits = Outcomes("", ("a", "b"), estimate, np.zeros(40, int), stderr, estimate, estimate)
    plain = Outcomes("", ("a", "b"), estimate, np.zeros(40, int))
    for old in (fits, plain) if moved == "estimate" else (fits,):
        for share, same in (1e-3, True), (0.02, False):
            new = (dataclasses.replace(old, **{moved: getattr(old, moved) + share * stderr}),)
            assert first_paths_agree((old,), new) == same
            if moved == "estimate":
                assert telling_paths_agree((old,), lambda _, new=new: new, 40) == same


def test_a_callback_resumes_without_redoing_its_work_and_its_settings_count(tmp_path):
    seen, settings = [], {"limit": 3.0}

    def score(x):
        seen.append(len(x))
        return np.stack([x[:, 0], x[:, 1] > settings["limit"]], 1)

    def run(paths):
        seen.clear()
        js.study(in_python(score), paths, key=KEY, checkpoint=tmp_path / "work.npz")

    run(16_000)
    run(16_032)
    assert sum(seen) < 6000
    settings["limit"] = 3.5
    with pytest.raises(ValueError, match="some of its paths gave other results"):
        run(16_032)


@pytest.mark.skipif(jax.__version__ != "0.10.2", reason="the sample's hash is for that JAX")
def test_the_hash_in_a_checkpoint_of_format_1_still_counts(tmp_path):
    def capped(key):
        return jnp.minimum(jax.random.uniform(key), 0.999)

    def through_jaxsde(key):
        path = js.Path(np.arange(3), jnp.arange(3.0))
        return jax.random.uniform(key) + 0 * js.add_noise(path, 1.0, key=key).y[0]

    (file := tmp_path / "work.npz").write_bytes((SAMPLES / "checkpoint-1.npz").read_bytes())
    with pytest.raises(ValueError, match="computes something else"):
        js.study(capped, 100, key=KEY, checkpoint=file)
    assert js.study(through_jaxsde, 100, key=KEY, checkpoint=file).n_paths == 100
