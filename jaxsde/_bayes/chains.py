"""One Markov chain on a whitened potential, under `jit` and `vmap`."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from .mpcn import PAPER_NU, Point, Potential, Scalar, Shocks, Tuning, draw_shocks, mpcn_step
from .warmup import begin, warmup_step

Chain = tuple[Float[Array, "draws p"], Scalar]

_FIRST_RHO = 0.3


def mpcn_chain(
    potential: Potential, start: Point, key: PRNGKeyArray, warmup: int, draws: int
) -> Chain:
    """The draws after a warm-up that tunes the sampler, and their mean acceptance."""

    # One loop for both, so that the potential is compiled once.
    def advance(state: Any, item: tuple[Shocks, Array]) -> tuple[Any, Any]:
        (point, learning), (shocks, index) = state, item
        point, acceptance, learning = warmup_step(
            potential, point, shocks, learning, index, warmup, PAPER_NU, True
        )
        return (point, learning), (point.position, acceptance)

    size = len(start.position)
    state = start, begin(Tuning.plain(size, _FIRST_RHO))
    parts = zip(jax.random.split(key), (warmup, draws), strict=True)
    shocks = (draw_shocks(own, size, PAPER_NU, (count,)) for own, count in parts)
    items = jax.tree.map(lambda *x: jnp.concatenate(x), *shocks), jnp.arange(warmup + draws)
    positions, acceptance = jax.lax.scan(advance, state, items)[1]
    return positions[warmup:], acceptance[warmup:].mean()


def tuned_chain(
    potential: Potential, point: Point, tuning: Tuning, key: PRNGKeyArray, draws: int
) -> Chain:
    def advance(point: Point, shocks: Shocks) -> tuple[Point, Any]:
        point, acceptance = mpcn_step(potential, point, shocks, tuning, PAPER_NU)
        return point, (point.position, acceptance)

    shocks = draw_shocks(key, len(point.position), PAPER_NU, (draws,))
    positions, acceptance = jax.lax.scan(advance, point, shocks)[1]
    return positions, acceptance.mean()


def nuts_chain(
    potential: Potential, start: Point, key: PRNGKeyArray, warmup: int, draws: int
) -> Chain:
    from numpyro.infer import NUTS

    sampler = NUTS(potential_fn=potential)

    def advance(state: Any, _: None) -> tuple[Any, Any]:
        state = sampler.sample(state, (), {})
        return state, (state.z, state.accept_prob)

    state = sampler.init(key, warmup, start.position, (), {})
    positions, acceptance = jax.lax.scan(advance, state, length=warmup + draws)[1]
    return positions[warmup:], acceptance[warmup:].mean()
