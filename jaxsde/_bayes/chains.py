"""One Markov chain on a whitened potential, under `jit` and `vmap`."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from .._optimisation.objective import Vector
from .mpcn import PAPER_NU, Point, Potential, Scalar, Shocks, Tuning, draw_shocks, mpcn_step
from .warmup import begin, warmup_step

Chain = tuple[Float[Array, "draws p"], Scalar]

_FIRST_RHO = 0.3


def mpcn_chain(
    potential: Potential, start: Vector, key: PRNGKeyArray, warmup: int, draws: int
) -> Chain:
    """The draws after a warm-up that tunes the sampler, and their mean acceptance."""
    warmup_key, draw_key = jax.random.split(key)

    def learn(state: Any, item: tuple[Shocks, Array]) -> tuple[Any, None]:
        (point, learning), (shocks, index) = state, item
        point, _, learning = warmup_step(
            potential, point, shocks, learning, index, warmup, PAPER_NU, True
        )
        return (point, learning), None

    state = Point(start, potential(start)), begin(Tuning.plain(len(start), _FIRST_RHO))
    items = draw_shocks(warmup_key, len(start), PAPER_NU, (warmup,)), jnp.arange(warmup)
    (point, learning), _ = jax.lax.scan(learn, state, items)
    return tuned_chain(potential, point, learning.tuning, draw_key, draws)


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
    potential: Potential, start: Vector, key: PRNGKeyArray, warmup: int, draws: int
) -> Chain:
    from numpyro.infer import NUTS

    sampler = NUTS(potential_fn=potential)

    def advance(state: Any, _: None) -> tuple[Any, Any]:
        state = sampler.sample(state, (), {})
        return state, (state.z, state.accept_prob)

    state = sampler.init(key, warmup, start, (), {})
    positions, acceptance = jax.lax.scan(advance, state, length=warmup + draws)[1]
    return positions[warmup:], acceptance[warmup:].mean()
