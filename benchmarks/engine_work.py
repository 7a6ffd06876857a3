"""One measurement for `engine.py`, printed as JSON. It runs on any release since 0.2.0."""

import json
import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from clock import work_time

import jaxsde as js

js.setup(cores=False, cache=False)
warnings.simplefilter("ignore", js.EstimationWarning)

STEPS, PATHS, CKLS = 5000, 200, js.models.ckls()
UNIT_TIME, LONG_TIME = np.linspace(0, 1, STEPS + 1), np.arange(STEPS + 1) / 100
RNG = np.random.default_rng(0)


def seconds(call):
    start = work_time()
    jax.block_until_ready(call())
    return work_time() - start


def walk(move, start, t, paths=PATHS):
    """Euler's scheme in NumPy, so that every release fits the same data."""
    y, h = [np.broadcast_to(start, (paths, *np.shape(start))).astype(float)], t[1]
    for now in t[:-1]:
        y.append(y[-1] + move(now, y[-1], h, RNG.normal(0, h**0.5, y[-1].shape)))
    return np.stack(y, 1)


def ckls_move(t, y, h, shock):
    return 2 * (1 - y) * h + 0.3 * y**0.7 * shock


def ckls_path(steps=STEPS):
    t = np.arange(steps + 1) / 100
    return js.Path(t, walk(ckls_move, 1.0, t, 1)[0])


def bare_compilation(path):
    """The unit of first calls: one value, gradient and Hessian of CKLS."""

    def total(theta, y, dy, h):
        sigma = theta[2] * y ** theta[3]
        residual = dy - theta[0] * (theta[1] - y) * h
        return (-(residual**2) / (2 * sigma**2 * h) - jnp.log(sigma)).sum()

    bare = jax.jit(lambda *row: (*jax.value_and_grad(total)(*row), jax.hessian(total)(*row)))
    return seconds(lambda: bare(np.ones(4), np.asarray(path.y)[:-1], path.dy, path.dt))


def first_call(name):
    path, key = ckls_path(), jax.random.key(0)
    ys = walk(ckls_move, 1.0, LONG_TIME, 20)
    read = ys + 0.01 * RNG.normal(size=ys.shape)

    def batch(model, ys, *likelihood):
        fit_all = js.batched(lambda y: js.fit(model, js.Path(LONG_TIME, y), *likelihood))
        return lambda: fit_all(ys)

    compiled = jax.jit(lambda path: js.fit(CKLS, path))
    unstarted = js.SDE(CKLS.drift, CKLS.diffusion, dict.fromkeys(CKLS.names, (0.01, 5)))
    moves, x = RNG.standard_t(2, STEPS + 1) / 100, np.cos(LONG_TIME * 10)
    heavy = js.Path(LONG_TIME, moves.cumsum() + x, {"x": x})
    calls = {
        "fit": lambda: js.fit(CKLS, path),
        'Holder("auto")': lambda: js.fit(CKLS, path, js.Holder("auto")),
        "global search": lambda: js.fit(unstarted, path),
        "sample": lambda: js.sample(CKLS, path, key=key),
        "kernel_drift": lambda: js.kernel_drift(path),
        "drift_posterior": lambda: js.drift_posterior(path),
        "fit_student_levy": lambda: js.fit_student_levy(heavy),
        "fit under jit": lambda: compiled(path),
        "20 fits of OU": batch(js.models.ou(), ys),
        '20 fits with Holder("auto")': batch(CKLS, ys, js.Holder("auto")),
        "20 fits of OU with error": batch(js.models.ou().with_error(), read),
    }
    unit = bare_compilation(path)
    first = seconds(calls[name])
    return {"unit": unit, "first": first, "later": min(seconds(calls[name]) for _ in range(5))}


def new_lengths(_):
    js.fit(CKLS, ckls_path())
    events = []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    for steps in np.linspace(300, 9000, 30, dtype=int):
        js.fit(CKLS, ckls_path(steps))
    return sum(name.endswith("backend_compile_duration") for name in events)


def _harmonic(t, y, p, xp=jnp):
    w = 2 * np.pi * t
    return xp.exp((p["a"] * xp.cos(w) + p["b"] * xp.sin(w) + p["c"] * xp.cos(2 * w)) / 2)


def _design_a():
    truth = {"a": -2, "b": 3, "c": 0}
    ys = walk(lambda t, y, h, shock: _harmonic(t, y, truth, np) * shock, 0.0, UNIT_TIME)
    ys += (RNG.random(ys.shape) < 0.01) * RNG.normal(size=ys.shape)
    model = js.SDE(None, _harmonic, dict.fromkeys(truth, (-10, 10)))
    return model, dict.fromkeys(truth, 0.0), UNIT_TIME, ys


def _design_b():
    def ratio(t, y, p):
        return (p["a"] + p["b"] * y**2) / (1 + y**2)

    def move(t, y, h, shock):
        jumps = (RNG.random(y.shape) < 50 * h) * RNG.normal(0, 3**0.5, y.shape)
        return y * h + ratio(t, y, {"a": 2, "b": 3}) * shock + jumps

    model = js.SDE(None, ratio, dict.fromkeys("ab", (0, 10)))
    return model, dict.fromkeys("ab", 5.0), UNIT_TIME, walk(move, 0.0, UNIT_TIME)


def _two_states():
    rates, root = np.array([[2, 0.5], [-0.3, 1]]), np.array([[0.5, 0], [0.1, 0.3]])
    ys = walk(lambda t, y, h, shock: -y @ rates.T * h + shock @ root.T, np.zeros(2), LONG_TIME)
    model = js.SDE(
        lambda t, y, p: p["A"] @ (p["m"] - y),
        lambda t, y, p: jnp.array([[p["s"][0], 0], [p["s"][1], p["s"][2]]]),
    )
    return model, {"A": np.eye(2), "m": np.zeros(2), "s": np.array([1.0, 0, 1])}, LONG_TIME, ys


MANY = {
    "design A": _design_a,
    "design B": _design_b,
    "CKLS": lambda: (CKLS, None, LONG_TIME, walk(ckls_move, 1.0, LONG_TIME)),
    "two states": _two_states,
}


def many_fits(name):
    model, init, t, ys = MANY[name]()
    fit_all = js.batched(lambda y: js.fit(model, js.Path(t, y), js.Holder(0.5), init=init))
    first, *later = (seconds(lambda: fit_all(ys)) for _ in range(4))
    fits = fit_all(ys)
    assert fits.converged.all()
    errors = np.sqrt(np.diagonal(fits.cov, axis1=1, axis2=2))
    timing = {"first": first, "each": min(later) / PATHS / STEPS}
    return timing | {"theta": fits.theta.tolist(), "errors": errors.tolist()}


def hybrid_step(_):
    def sine(t, y, p, xp=jnp):
        return p["a"] + p["b"] * (1 + xp.sin(p["c"] * y))

    t, truth, key = np.linspace(0, 1, 10_001), {"a": 1, "b": 4, "c": 8}, jax.random.key(0)
    y = walk(lambda t, y, h, shock: (1 - y) * h + sine(t, y, truth, np) * shock, 1.0, t, 1)[0]
    model, path = js.SDE(None, sine, dict.fromkeys("abc", (0.01, 20))), js.Path(t, y)
    options = {"key": key, "method": "paper", "warmup": 500, "draws": 4500}
    return min(seconds(lambda: js.hybrid(model, path, **options)) for _ in range(4)) / 5000


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](sys.argv[2])))
