import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import one_of, ou_path

import jaxsde as js


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0], [1.0]), "at least 2 times"),
        (([0, 1, 2], [1.0, 2.0]), r"`y` must have shape \(3,\)"),
        (([0, 1, 1], [1.0, 2.0, 3.0]), "must increase, but at row 2"),
        (([0, 1, 2], [1.0, np.nan, 3.0]), "`y` is not finite in 1 of 3 rows, first at row 1"),
        (([0, 1], ["a", "b"]), "`y` must be an array of numbers"),
        (([0, 1], [1.0, 2.0], {"x": [1.0]}), r"covariates\['x'\]` must have 2 rows"),
        (([0, 1], [1.0, 2.0], None, [True, True]), "`valid` must be 1 booleans"),
        ((np.array(["2020-01-01", "2020-01-02"], "M8[D]"), [1.0, 2.0]), "holds dates"),
    ],
)
def test_bad_data_are_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        js.Path(*arguments)


def test_epoch_times_and_large_levels_survive_float32():
    t, y = 1.7e9 + np.arange(4) / 8, 1e9 + np.array([0.0, 0.25, 0.125, 0.5])
    with jax.enable_x64(False):
        path = js.Path(t, y)
    assert path.dt.dtype == np.float32
    assert path.dt.tolist() == [0.125] * 3
    assert path.dy.tolist() == [0.25, -0.125, 0.375]


def test_overflow_in_float32_shows_the_line_to_add():
    with jax.enable_x64(False), pytest.raises(ValueError, match="jax_enable_x64"):
        js.Path([0, 1], [0.0, 1e60])


def test_replace_renews_the_increments_and_carries_gradients():
    path = js.Path([0, 1, 3], [0.0, 1.0, 4.0])
    assert path.replace(y=[1.0, 1.0, 0.0]).dy.tolist() == [0, -1]
    assert jax.grad(lambda y: path.replace(y=y).dy[1])(path.y).tolist() == [0, -1, 1]
    with pytest.raises(TypeError, match="'dy'"):
        path.replace(dy=path.dy)


def test_a_batch_is_what_vmap_makes_and_is_refused_where_one_path_is_wanted():
    batch = jax.vmap(lambda y: js.Path([0, 1, 2], y))(jnp.arange(6.0).reshape(2, 3) ** 2)
    assert one_of(batch, 1).dy.tolist() == [7, 9]
    with pytest.raises(ValueError, match="batched"):
        js.fit(js.models.ou(), batch)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (js.SDE(lambda t, y, p: jnp.ones(3), lambda t, y, p: 1.0), "`drift` returned shape"),
        (js.SDE(None, lambda t, y, p: jnp.ones((2, 2))), "`diffusion` returned shape"),
        (js.SDE(None, lambda t, y, p: p["typo"]), "asks for 'typo'.*'s'"),
        (js.SDE(None, lambda t, y, p, x: 1.0, covariates=["vix"]), "needs the covariates 'vix'"),
    ],
)
def test_a_model_that_does_not_suit_the_data_says_why(model, message):
    with pytest.raises(ValueError, match=message):
        js.loglik(model, {"s": 1.0}, ou_path())


def test_bounds_are_checked_and_can_be_changed():
    with pytest.raises(ValueError, match="low < high"):
        js.SDE(None, lambda t, y, p: 1.0, {"s": (1, 1)})
    narrowed = js.models.ou().with_bounds({"mean": (0, 1)})
    assert narrowed.bounds == js.models.ou().bounds | {"mean": (0, 1)}
    assert narrowed.names == ("kappa", "mean", "sigma")
    with pytest.raises(ValueError, match="names 'theta'"):
        narrowed.with_bounds({"theta": (0, 1)})


def test_a_model_without_bounds_takes_any_traced_pytree():
    model, path = js.SDE(lambda t, y, p: p[0], lambda t, y, p: p[1]), js.Path([0, 1], [0.0, 3.0])
    assert jax.grad(lambda p: js.loglik(model, p, path))((1.0, 1.0)) == (2, 3)


def test_a_coefficient_may_print_and_an_eager_simulation_never_returns_nan(capsys):
    def diffusion(t, y, p):
        jax.debug.print("y = {}", y)
        return jnp.sqrt(y)

    with pytest.raises(ValueError, match=r"not finite from row 1, after the state -1.*`domain`"):
        js.simulate(js.SDE(None, diffusion), None, [0, 1], -1.0, key=jax.random.key(0))
    assert "y = -1" in capsys.readouterr().out
