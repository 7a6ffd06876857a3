"""A covariate that indexes an array must stay within it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsde as js

PARAMS = {"s": np.array([1.0, 2.0, 3.0])}
TABLE = jnp.array([[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]])
pick = jax.jit(lambda values, index: values[index])


def path_of(g, valid=None):
    return js.Path(np.arange(5), [0, 1, 3, 2, 4], {"g": g, "k": [0, 1, 0, 1, 0]}, valid)


def make(diffusion):
    return js.SDE(
        None, lambda t, y, p, x: diffusion(p["s"], x), {"s": (np.zeros(3), 9)}, ["g", "k"]
    )


@pytest.mark.parametrize(
    "diffusion",
    [
        lambda s, x: s[x["g"]],
        lambda s, x: s[x["g"].astype(int)],
        lambda s, x: s[0] * TABLE[x["k"], x["g"]],
        lambda s, x: s[jnp.array([2, 0, 1])[x["g"]]],
        lambda s, x: s[jnp.where(abs(x["g"]) > 2, 3, 0)],
        lambda s, x: s[jnp.stack([x["g"], x["g"]])].sum(),
        lambda s, x: pick(s, x["g"]),
        lambda s, x: jnp.take(s, x["g"]),
        lambda s, x: 1 + s @ jnp.zeros(3).at[x["g"]].set(1),
    ],
    ids=["parameter", "own cast", "table", "chained", "weak", "vector", "jitted", "take", "set"],
)
def test_known_data_are_refused_by_name_and_traced_ones_give_nan(diffusion):
    model = make(diffusion)
    traced = jax.jit(lambda path: js.loglik(model, PARAMS, path))
    assert np.isfinite(traced(path_of([0, 1, 2, 1, 0])))
    model.check_data(path_of([0, 1, 2, 1, 99]))  # no step starts from the last row
    model.check_data(path_of([0, 1, 99, 1, 0], [True, True, False, True]))
    for bad in 3, -4:
        with pytest.raises(ValueError, match=r"covariate 'g'.* 1 of 5 rows, first at row 2"):
            js.loglik(model, PARAMS, path_of([0, 1, bad, 1, 0]))
        assert np.isnan(traced(path_of([0, 1, bad, 1, 0])))


def test_a_negative_index_is_refused_if_it_shares_an_entry():
    model = make(lambda s, x: s[x["g"]])
    apart, shared = path_of([0, 1, -1, 1, 0]), path_of([0, 2, -1, 1, 0])
    assert js.loglik(model, PARAMS, apart) == js.loglik(model, PARAMS, path_of([0, 1, 2, 1, 0]))
    with pytest.raises(ValueError, match=r"covariate 'g'.*row 2, where it is -1"):
        js.fit(model, shared)
    excludes = jax.jit(lambda path: model.excludes(path))
    assert excludes(shared) and not excludes(apart)


@pytest.mark.parametrize(
    "diffusion",
    [
        lambda s, x: jnp.where(x["g"] < 3, s[x["g"]], s[2]),
        lambda s, x: s[jnp.minimum(x["g"], 2)],
        lambda s, x: s.at[x["g"]].get(mode="clip"),
        lambda s, x: s.at[x["g"]].get(mode="fill", fill_value=3.0),
        lambda s, x: jnp.interp(x["g"], jnp.arange(3.0), s),
    ],
    ids=["where", "minimum", "clip", "fill", "interp"],
)
def test_an_index_that_the_model_guards_is_no_fault(diffusion):
    found = js.loglik(make(diffusion), PARAMS, path_of([0, 1, 7, 1, 0]))
    wanted = jax.scipy.stats.norm.logpdf(np.array([1, 2, -1, 2]), 0, np.array([1, 2, 3, 2])).sum()
    assert found == pytest.approx(float(wanted))


def test_a_table_that_was_edited_is_checked_anew():
    tables = {"sizes": jnp.ones(3)}
    model, path = make(lambda s, x: tables["sizes"][x["g"]]), path_of([0, 1, 3, 1, 0])
    with pytest.raises(ValueError, match="covariate 'g'"):
        js.loglik(model, PARAMS, path)
    tables["sizes"] = jnp.ones(4)
    assert np.isfinite(js.loglik(model, PARAMS, path))


def test_an_observation_is_checked_at_every_reading():
    seen = js.Observation(None, lambda t, y, p, x: jnp.ones(3)[x["g"]])
    with pytest.raises(ValueError, match=r"covariate 'g'.*row 4"):
        js.models.brownian().with_observation(seen).check_data(path_of([0, 1, 2, 1, 3]))
