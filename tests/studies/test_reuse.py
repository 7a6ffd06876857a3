"""A study returns its own results, and compiles only what is new."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import KEY, compilations

import jaxsde as js


def mean(trial):
    return js.study(trial, 4, key=KEY).table()["mean"].item()


def look_up(table):
    return lambda key: jnp.asarray(table)[jax.random.randint(key, (), 0, 500)]


def by_callback(function, call=jax.pure_callback):
    like = jax.ShapeDtypeStruct((), float)
    return lambda key: call(function, like, jax.random.uniform(key), vmap_method="sequential")


def from_reference(value):
    reference = jax.new_ref(jnp.asarray(value))
    return lambda key: reference[...]


TRIALS = {
    "NumPy array": lambda value: look_up(np.full(500, value)),
    "JAX array": lambda value: look_up(jnp.full(500, value)),
    "under jit": lambda value: jax.jit(look_up(np.full(500, value))),
    "in a loop": lambda value: lambda k: jax.lax.map(look_up(np.full(500, value)), k[None])[0],
    "callback": lambda value: by_callback(lambda _: np.float64(value)),
    "reference": from_reference,
}


@pytest.mark.parametrize("name", TRIALS)
def test_a_second_study_has_its_own_values(name):
    assert [mean(TRIALS[name](value)) for value in (1.0, 3.0)] == [1, 3]


def test_an_array_that_was_changed_or_deleted_spoils_no_later_study():
    table = np.full(500, 5.0)
    assert mean(look_up(table)) == 5
    table[:] = 6
    assert [mean(look_up(np.full(500, 5.0))), mean(look_up(table))] == [5, 6]
    table = jnp.full(500, 7.0)
    assert mean(look_up(table)) == 7
    table.delete()
    assert mean(look_up(jnp.full(500, 7.0))) == 7


def test_each_study_reports_to_its_own_callback():
    logs = [], []
    for log in logs:
        mean(lambda key, log=log: jax.debug.callback(lambda _: log.append(1), key) or 0.0)
    assert [len(log) for log in logs] == [4, 4]


def test_an_equal_trial_is_not_compiled_again():
    for make in lambda: look_up(np.arange(500.0)), lambda: by_callback(np.sqrt):
        first = mean(make())
        with compilations("backend_compile_duration") as compiled:
            assert mean(make()) == first
        assert compiled == []
