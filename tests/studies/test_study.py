import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import KEY, approx, compilations

import jaxsde as js
from jaxsde._studies.batched import chunk_size

MEAN = js.SDE(lambda t, y, p: p["mu"], lambda t, y, p: 1.0, {"mu": (-9, 9)})


def mean_of_four(key):
    """Its estimate is normal with standard deviation 1/2; one path in ten is spoiled."""
    shocks = jax.random.normal(key, (5,))
    y = jnp.append(0, jnp.cumsum(1 + shocks[:4])) * jnp.where(shocks[4] > 1.28, jnp.nan, 1)
    return js.fit(MEAN, js.Path(np.arange(5), y), init={"mu": 0}, cov="hessian")


@pytest.fixture(scope="module")
def means():
    return js.study(mean_of_four, 512, key=KEY, truth={"mu": 1.0})


@settings(max_examples=8)
@given(count=st.integers(1, 40), chunk=st.integers(1, 12))
def test_batched_is_vmap_whatever_the_chunk(count, chunk):
    x = np.arange(3.0 * count).reshape(count, 3)
    found = js.batched(lambda row, *, scale: {"y": scale * row.sum()}, chunk=chunk)(x, scale=2)
    np.testing.assert_array_equal(found["y"], 2 * x.sum(1))


def test_batched_can_be_differentiated_and_refuses_unequal_lengths():
    assert jax.grad(lambda x: js.batched(jnp.square)(x).sum())(jnp.arange(3.0)).tolist() == [
        0,
        2,
        4,
    ]
    with pytest.raises(ValueError, match="share their first axis"):
        js.batched(jnp.add)(jnp.ones(3), jnp.ones(4))


@pytest.mark.parametrize("impl", ["rbg", "unsafe_rbg"])
@pytest.mark.slow
def test_rbg_keys_give_each_path_its_own_draws(impl):
    key = jax.random.key(0, impl=impl)
    keys = jnp.stack([jax.random.fold_in(key, index) for index in range(8)])
    expected = [jax.random.uniform(each) for each in keys]

    def from_data(data):
        return jax.random.uniform(jax.random.wrap_key_data(data, impl=impl))

    for found in (
        js.batched(jax.random.uniform, chunk=4)(keys),
        js.batched(from_data)(jax.random.key_data(keys)),
        js.study(jax.random.uniform, 8, key=key).to_frame()["estimate"],
    ):
        np.testing.assert_array_equal(found, expected)


def test_chunks_suit_the_device():
    assert 1 < chunk_size(5000, False) <= 32 and chunk_size(10**7, False) == 1
    assert chunk_size(5000, True) >= 1000 and chunk_size(10**8, True) == 1


def test_the_table_is_the_arithmetic_of_the_paths(means):
    keys = jax.vmap(lambda index: jax.random.fold_in(KEY, index))(jnp.arange(512))
    shocks = np.asarray(jax.vmap(lambda key: jax.random.normal(key, (5,)))(keys))
    errors = shocks[shocks[:, 4] <= 1.28, :4].mean(1)
    expected = {
        "bias": errors.mean(),
        "sd": errors.std(ddof=1),
        "rmse": np.sqrt(np.mean(errors**2)),
        "mean_mcse": errors.std(ddof=1) / len(errors) ** 0.5,
        "coverage": np.mean(np.abs(errors) < 1.959964 / 2),
        "stderr": 0.5,
        "failures": 512 - len(errors),
    }
    assert means.table().loc["mu", list(expected)].to_dict() == approx(expected)
    assert f"{512 - len(errors)} paths not finite (left out)" in means.summary()
    assert means.to_dict()["table"][0]["paths"] == len(errors)


def test_a_path_depends_on_its_index_alone_and_nothing_recompiles(means):
    with compilations("backend_compile_duration") as compiled:
        fewer = js.study(mean_of_four, 64, key=KEY)
    assert compiled == []
    assert fewer.to_frame().equals(means.to_frame()[:64])


def test_a_dict_of_statistics_keeps_its_order_and_its_truths():
    def trial(key):
        return {"z": jax.random.normal(key), "a": jax.random.uniform(key, (2,))}

    table = js.study(trial, 50, key=KEY, truth={"z": 0.0, "a": 0.5}).table()
    assert table["truth"].to_dict() == {
        ("z", "value"): 0,
        ("a", "value[0]"): 0.5,
        ("a", "value[1]"): 0.5,
    }
    assert table.index[0] == ("z", "value")


def test_a_misspelt_truth_is_refused():
    with pytest.raises(ValueError, match="`truth` names 'nu'"):
        js.study(mean_of_four, 64, key=KEY, truth={"nu": 1.0})


def test_a_checkpoint_resumes_and_another_study_is_refused(tmp_path):
    file = tmp_path / "work.npz"
    js.study(jax.random.normal, 40, key=KEY, checkpoint=file)
    longer = js.study(jax.random.normal, 100, key=KEY, checkpoint=file)
    assert longer.table().equals(js.study(jax.random.normal, 100, key=KEY).table())
    stored = file.read_bytes()
    for trial, key in (jax.random.uniform, KEY), (jax.random.normal, jax.random.key(1)):
        with pytest.raises(ValueError, match="not a checkpoint of this study"):
            js.study(trial, 100, key=key, checkpoint=file)
    assert file.read_bytes() == stored


def test_a_changed_global_makes_another_study_even_if_the_first_paths_agree(tmp_path):
    def trial(key):
        return jax.random.uniform(key) < chance

    chance, file = 0.02, tmp_path / "work.npz"
    first = js.study(trial, 500, key=KEY, checkpoint=file).table()["mean"].item()
    chance = 0.001
    assert js.study(trial, 500, key=KEY).table()["mean"].item() < first
    with pytest.raises(ValueError, match="its trial computes something else"):
        js.study(trial, 500, key=KEY, checkpoint=file)


def test_batched_refuses_a_cast_that_would_lose_the_increments():
    walks = np.random.default_rng(0).normal(size=(2, 100)).cumsum(1) / 100
    with jax.enable_x64(False):
        assert js.batched(jnp.diff)(walks).shape == (2, 99)
        with pytest.raises(ValueError, match="jax_enable_x64"):
            js.batched(jnp.diff)(1e6 + walks)
