"""An eager call sees an edited variable, and traces nothing again if there is none."""

import gc
import weakref

import jax
import numpy as np
import pytest
from support import KEY, compilations

import jaxsde as js
from jaxsde._compiler.edits import Edition
from jaxsde._model.sde import check_model

PATH = js.Path([0, 1, 2], [0.0, 1.0, 3.0])
HEAD = "import dataclasses, functools, types, equinox as eqx, jax, numpy as np, pandas as pd\n"
CLASS = "class C:\n k = 1.0\n def __call__(self, *_): return self.k\n"
# Each defines `f`, which gives 1, and then makes it give 2.
EDITS = {
    "global": ("k = 1.0; f = lambda *_: k", "k = 2.0"),
    "inner function": ("k = 1.0; f = lambda *_: sum(k for _ in [0])", "k = 2.0"),
    "cell": ("f = (lambda k: lambda *_: k)(1.0)", "f.__closure__[0].cell_contents = 2.0"),
    "default": ("d = [1.0]; f = lambda *_, d=d: d[0]", "d[0] = 2.0"),
    "dict": ("d = {'a': {'k': 1.0}}; f = lambda *_: d['a']['k']", "d['a']['k'] = 2.0"),
    "array": ("a = np.ones(5000); f = lambda *_: a[2500]", "a[2500] = 2"),
    "JAX array": ("a = jax.numpy.ones(2); f = lambda *_: a[0]", "a = 2 * a"),
    "frame": ("d = pd.DataFrame({'k': [1.0]}); f = lambda *_: d['k'][0]", "d.loc[0, 'k'] = 2.0"),
    "namespace": ("c = types.SimpleNamespace(k=1.0); f = lambda *_: c.k", "c.k = 2.0"),
    "module": ("m = types.ModuleType('m'); m.k = 1.0; f = lambda *_: m.k", "m.k = 2.0"),
    "attribute": (CLASS + "f = C()", "f.k = 2.0"),
    "class attribute": (CLASS + "c = C(); f = lambda *_: c()", "C.k = 2.0"),
    "method": (CLASS + "c = C(); f = c.__call__", "c.k = 2.0"),
    "property": (CLASS + " p = property(lambda s: s.k)\nc = C(); f = lambda *_: c.p", "c.k = 2.0"),
    "slot": ("class S: __slots__ = 'k',\ns = S(); s.k = 1.0; f = lambda *_: s.k", "s.k = 2.0"),
    "argument": (CLASS + "c = C(); g = lambda x: x.k; f = lambda *_: g(c)", "c.k = 2.0"),
    "partial": (CLASS + "c = C(); f = functools.partial(lambda x, *_: x.k, c)", "c.k = 2.0"),
    "helper": ("g = lambda: 1.0; f = lambda *_: g()", "g = lambda: 2.0"),
    "jitted": ("k = 1.0; g = jax.jit(lambda y: k + 0 * y); f = lambda t, y, p: g(y)", "k = 2.0"),
    "filter_jit": ("k = 1.0; f = eqx.filter_jit(lambda t, y, p: k + 0 * y)", "k = 2.0"),
    "Equinox": ("k = 1.0\nclass M(eqx.Module):\n def __call__(s, *_): return k\nf = M()", "k = 2."),
}


def script(code):
    exec(HEAD + code, variables := {"__name__": "__main__"})
    return variables


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_gives_the_new_answer(name):
    variables = script(EDITS[name][0])
    model = js.SDE(variables["f"], lambda t, y, p: 1.0)
    before = js.loglik(model, None, PATH)
    with compilations() as lowered:
        js.loglik(model, None, PATH)
    assert lowered == []
    exec(EDITS[name][1], variables)
    path = js.Path([0, 1, 2], [0.0, 2.0, 5.0])  # it has the same residuals under the new drift
    for each in model, js.SDE(variables["f"], model.diffusion):
        assert js.loglik(each, None, path) == pytest.approx(float(before))


def test_a_fit_a_simulation_and_a_batch_follow_an_edit():
    unit = {"size": 1.0}
    model = js.SDE(None, lambda t, y, p: unit["size"] * p["s"], {"s": (0, 9)})
    each = js.batched(lambda s: js.simulate(model, {"s": s}, [0, 1], 0.0, key=KEY).y[1])

    def answers():
        fit = js.fit(model, PATH, init={"s": 1.0})
        path = js.simulate(model, {"s": 1.0}, [0, 1], 0.0, key=KEY)
        return np.array([1 / fit.theta[0], path.y[1], each(np.ones(1))[0]])

    before = answers()
    unit["size"] = 2.0
    np.testing.assert_allclose(answers(), 2 * before, rtol=1e-4)


def test_every_part_of_a_model_is_followed_and_so_is_a_likelihood():
    variables = script(
        "a = b = c = d = 1\n"
        "class Law:\n def log_prob(self, *_): return a\n"
        "class Score(eqx.Module):\n def contribution(self, step): return b\n"
        "start, error = lambda path: c, lambda t, y, p: d"
    )
    options = {"transition": variables["Law"](), "start": variables["start"]}
    model = js.SDE(None, lambda *_: 1.0, **options)
    model = model.with_observation(js.Observation(None, variables["error"]))
    structures = set()
    for name in "unread", "other", *"abcd":
        variables[name] = 2
        check_model(model, variables["Score"]())
        structures.add(jax.tree.structure(model))
    assert len(structures) == 5


def test_logs_counters_and_unread_values_are_no_edits():
    variables = script(
        "log, state, count, h = [], {'k': 1.0}, 0, 0\n"
        "c = types.SimpleNamespace(h=1.0, results=[])\n"
        "def f(t, y, p):\n"
        " global count\n"
        " count += 1; log.append(t); state['n'] = state.get('n', 0) + 1\n"
        " return state['k'] * c.h"
    )
    model = js.SDE(variables["f"], lambda t, y, p: 1.0)
    before = js.loglik(model, None, PATH)
    exec("log.clear(); c.results.append(1); h = 1; state['k'] = 1.0", variables)
    assert js.loglik(model, None, PATH) == before and not variables["log"]
    variables["state"]["k"] = 5.0
    assert js.loglik(model, None, PATH) != before


def test_following_keeps_nothing_alive():
    variables = script("big = np.ones(3); f = lambda: (big, f)")
    Edition().follow(variables["f"])
    alive = weakref.ref(variables["big"])
    del variables
    gc.collect()
    assert alive() is None
