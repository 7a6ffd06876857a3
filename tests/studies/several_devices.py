"""`batched` beside `vmap` on three CPU devices. Prints what went wrong in each case, as JSON."""

import functools
import json

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jaxsde as js

jax.config.update("jax_disable_most_optimizations", True)
js.setup(cores=3, cache=False)
DEVICES, RNG = jax.devices(), np.random.default_rng(0)
EVEN, ODD, WEIGHTS = RNG.normal(size=(6, 40)), RNG.normal(size=(7, 40)), RNG.normal(size=40)
MESHES = {
    "auto": Mesh(np.array(DEVICES[::-1]), ("mine",)),
    "explicit": jax.make_mesh((1, 3), ("a", "mine")),
    "part": Mesh(np.array(DEVICES[1:]), ("mine",)),
}


def weighted(weights, y):
    return jnp.sin(weights * y).sum()


def plain(y):
    return weighted(WEIGHTS, y)


def last(x):
    return jax.device_put(x, DEVICES[-1])


def under(mesh, work):
    with jax.set_mesh(mesh):
        return work()


def descend(mapper, bind=functools.partial):
    """From the second step on, the parameters lie where the gradient left them."""

    def loglik(params, y):
        return js.loglik(js.models.brownian(), params, js.Path(np.arange(40), y))

    @jax.jit
    def step(params):
        slopes = jax.grad(lambda params: mapper(bind(loglik, params))(ODD).sum())(params)
        return jax.tree.map(lambda x, slope: x + 1e-3 * slope, params, slopes)

    params = step({"mu": 0.0, "sigma": 1.0})
    if mapper is js.batched and (bind is eqx.Partial or jax.__version_info__ >= (0, 12)):
        assert "shard_map" in str(step.trace(params).jaxpr)
    return list(step(params).values())


def closing_over(x):
    return lambda y: weighted(x, y)


# Each takes `js.batched` or `jax.vmap`. Those in SPREAD must leave results on so many devices.
CASES = {
    "eager": lambda m: m(plain)(ODD),
    "jit": lambda m: jax.jit(m(plain))(EVEN),
    "jit of grad": lambda m: jax.jit(jax.grad(lambda x: m(plain)(x).sum()))(ODD),
    "vmap": lambda m: jax.vmap(m(plain))(np.stack([ODD, -ODD])),
    "nested": lambda m: m(m(plain))(np.stack([ODD, -ODD])),
    "chained": lambda m: m(jnp.cos)(m(plain)(EVEN)),
    "one device": lambda m: m(plain)(x := last(ODD)) + x[:, 0],
    "keys on one device": lambda m: m(jax.random.normal)(
        last(jax.random.split(jax.random.key(0), 4))
    ),
    "DLPack": lambda m: m(plain)(jnp.from_dlpack(ODD)),
    "jit on one device": lambda m: jax.jit(m(plain))(last(ODD)),
    "grad on one device": lambda m: jax.grad(lambda x: m(plain)(x).sum())(last(ODD)),
    "a constant on one device": lambda m: m(closing_over(last(WEIGHTS)))(ODD),
    "a parameter on one device": lambda m: jax.grad(lambda w: m(closing_over(w))(ODD).sum())(
        last(WEIGHTS)
    ),
    "a module on one device": lambda m: m(eqx.Partial(weighted, last(WEIGHTS)))(ODD),
    "grad with an earlier result": lambda m: jax.grad(
        lambda x, earlier=m(jnp.cos)(EVEN): m(closing_over(earlier))(x).sum()  # noqa: B008
    )(ODD),
    "descent": descend,
    "descent, with the weights bound": lambda m: descend(m, eqx.Partial),
    "the caller's shard_map": lambda m: jax.shard_map(
        m(plain), mesh=MESHES["auto"], in_specs=jax.P("mine"), out_specs=jax.P("mine")
    )(EVEN),
}
SPREAD = {"eager": 3, "jit": 3, "jit of grad": 3, "nested": 3, "under part": 2, "sharded, part": 2}
for name, mesh in MESHES.items():

    def sharded(mesh=mesh):
        return jax.device_put(EVEN, NamedSharding(mesh, PartitionSpec("mine")))

    CASES[f"under {name}"] = lambda m, mesh=mesh: under(mesh, lambda: m(plain)(ODD))
    CASES[f"a constant, {name}"] = lambda m, sharded=sharded: m(closing_over(sharded()))(ODD)
    CASES[f"sharded, {name}"] = lambda m, sharded=sharded: m(plain)(sharded())
    CASES[f"jit of grad, {name}"] = lambda m, sharded=sharded: jax.jit(
        jax.grad(lambda x: m(plain)(x).sum())
    )(sharded())

# JAX 0.10 lets no compiled function close over such an array outside its mesh.
CASES["a constant, explicit"] = lambda m, case=CASES["a constant, explicit"]: under(
    MESHES["explicit"], lambda: case(m)
)


def in_a_study(mapper):
    weights, key = last(WEIGHTS), jax.random.key(0)

    def trial(key):
        return mapper(closing_over(weights))(jax.random.normal(key, (4, 40))).mean()

    if mapper is jax.vmap:
        return [trial(jax.random.fold_in(key, index)) for index in range(5)]
    return js.study(trial, 5, key=key).to_frame()["estimate"]


CASES["in a study"] = in_a_study


def fault(name):
    try:
        found = CASES[name](js.batched)
        np.testing.assert_allclose(found, CASES[name](jax.vmap), 1e-10)
        assert name not in SPREAD or len(found.devices()) == SPREAD[name], found.sharding
    except Exception as error:
        return repr(error)
    return None


print(json.dumps({name: fault(name) for name in CASES}))
