"""Saved results. `stored/` has a sample of each format, which every later release must open."""

import json
import runpy
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from support import KEY, ou_path

import jaxsde as js
from jaxsde._storage import archive
from jaxsde._storage.results import STORED

SAMPLES = Path(__file__).parents[1] / "stored"


def header_of(file):
    with np.load(file, allow_pickle=False) as arrays:
        return json.loads(arrays["header"].tobytes())


def test_a_fit_comes_back_whole(tmp_path):
    fit = js.fit(js.models.ou(), ou_path(), js.Holder(0.2))
    js.save(tmp_path / "fit", {"fit": fit, ("paths", np.float64(0.3)): [ou_path()]})
    loaded = js.load(tmp_path / "fit")
    assert eqx.tree_equal(jax.device_get(fit), loaded["fit"], typematch=False)
    assert loaded["fit"].to_frame().equals(fit.to_frame())
    assert js.fit(js.models.ou(), loaded["paths", 0.3][0], js.Holder(0.2)).loglik == fit.loglik


def test_a_network_is_stored_as_arrays_and_restored_by_example(tmp_path):
    network = eqx.nn.MLP("scalar", "scalar", 2, 1, key=KEY)
    model = js.SDE(None, lambda t, y, net: jnp.exp(net(y)))
    fit = js.fit(model, ou_path(), init=network, optimiser=optax.sgd(0.1), max_steps=3)
    js.save(tmp_path / "net.npz", fit)
    assert js.load(tmp_path / "net.npz").params["layers.0.weight"].shape == (2, 1)
    restored = js.load(tmp_path / "net.npz", like=network).params
    assert restored(jnp.array(1.0)) == fit.params(jnp.array(1.0)) != network(jnp.array(1.0))
    with pytest.raises(ValueError, match="other arrays"):
        js.load(tmp_path / "net.npz", like={"w": 1.0})


def test_a_failed_save_keeps_the_old_file(tmp_path):
    js.save(tmp_path / "kept", [1, 2])
    for unfit in js.models.ou(), np.array([len]):
        with pytest.raises(TypeError, match="can be saved"):
            js.save(tmp_path / "kept", unfit)
    assert js.load(tmp_path / "kept") == [1, 2]


def test_damaged_foreign_and_later_files_are_refused(tmp_path, monkeypatch):
    file = tmp_path / "file.npz"
    js.save(file, ou_path())
    file.write_bytes(file.read_bytes()[:5000])
    with pytest.raises(ValueError, match="damaged"):
        js.load(file)
    np.savez(file, x=np.ones(3))
    with pytest.raises(ValueError, match="not the kind of jaxsde file"):
        js.load(file)
    with monkeypatch.context() as patch:
        patch.setattr(archive, "FORMAT", archive.FORMAT + 1)
        js.save(file, 1)
    with pytest.raises(ValueError, match="from a later jaxsde"):
        js.load(file)


def assert_holds(found, expected):
    """A later release may add keys."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(found[key], value)
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_holds(*pair)
    else:
        assert found == (pytest.approx(expected, 1e-9) if isinstance(expected, float) else expected)


@pytest.mark.parametrize("version", range(1, archive.FORMAT + 1))
def test_results_of_every_format_open_whole(version):
    stored = js.load(SAMPLES / f"results-{version}.npz")
    for name, figures in json.loads((SAMPLES / f"results-{version}.json").read_text()).items():
        assert_holds(stored[name].to_dict(), figures)
        assert stored[name].summary()
    assert stored["path"].origin.locate(1) == "2024-01-02 (line 3)"
    assert stored["wald"].dof == 1


def test_the_newest_sample_has_every_stored_class_as_it_is_now():
    def classes(node):
        if isinstance(node, dict) and "class" in node:
            yield node["class"], frozenset(node["fields"])
        for child in (
            node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
        ):
            yield from classes(child)

    sampled = set(classes(header_of(SAMPLES / f"results-{archive.FORMAT}.npz")))
    assert sampled == {
        (name, frozenset(archive.field_names(kind))) for name, kind in STORED.items()
    }


def test_an_unfinished_study_of_fits_resumes_from_every_format(tmp_path):
    made = runpy.run_path(str(Path(__file__).with_name("make_checkpoint.py")))

    def run(file):
        return js.study(made["trial"], 2 * made["PATHS"], key=KEY, checkpoint=file)

    fresh, samples = run(None), sorted(SAMPLES.glob("checkpoint-of-fits-*.npz"))
    assert {header_of(x)["jaxsde_format"] for x in samples} == set(range(1, archive.FORMAT + 1))
    for sample in samples:
        (file := tmp_path / sample.name).write_bytes(sample.read_bytes())
        resumed = run(file)
        for ours, theirs in zip(resumed.outcomes, fresh.outcomes, strict=True):
            assert (
                abs(ours.estimate - theirs.estimate) < 0.005 * theirs.estimate.std(0)[None]
            ).all()
        assert file.read_bytes() != sample.read_bytes()


def test_a_checkpoint_of_format_1_resumes(tmp_path):
    file = tmp_path / "checkpoint.npz"
    file.write_bytes((SAMPLES / "checkpoint-1.npz").read_bytes())
    resumed = js.study(jax.random.uniform, 100, key=KEY, checkpoint=file)
    assert resumed.table().equals(js.study(jax.random.uniform, 100, key=KEY).table())
