"""MpCN as a kernel for NumPyro's `MCMC`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PRNGKeyArray, PyTree
from numpyro.infer.initialization import init_to_uniform
from numpyro.infer.mcmc import MCMCKernel
from numpyro.infer.util import initialize_model
from numpyro.util import identity, is_prng_key

from .._compiler.checks import check_between, is_concrete
from .._compiler.settings import own_settings
from .mpcn import PAPER_NU, PAPER_RHO, Point, Tuning, draw_shocks
from .warmup import Learning, begin, warmup_step


class MpCNState(NamedTuple):
    i: Array
    z: PyTree
    potential_energy: Array
    accept_prob: Array
    mean_accept_prob: Array
    adapt_state: Learning
    rng_key: PRNGKeyArray


class MpCN(MCMCKernel):
    """The mixed preconditioned Crank-Nicolson sampler, for `numpyro.infer.MCMC`.

    On R^p it draws `r ~ InvGamma((ν + p)/2, (ν + |x|²)/2)`, proposes `x' = √ρ x + √((1 − ρ) r) w`
    with `w` standard normal, and accepts with probability `min(1, π(x') g(x)/(π(x) g(x')))`, where
    `g(x) = (ν + |x|²)^(−(ν+p)/2)`. It needs no gradient and copes with heavy tails; it suits up to
    about ten parameters. Kamatani, Nogita and Uchida. The `extra_fields` are `potential_energy`,
    `accept_prob`, `mean_accept_prob` and `adapt_state`.

    Args:
        model: A NumPyro model. Give this or `potential_fn`.
        potential_fn: Minus the log density, of unconstrained parameters in any pytree.
        rho: ρ. By default it is learned in the warm-up, or is 0.8 without adaptation.
        nu: ν ≥ 0.
        adapt: Learn a centre and scale in the warm-up, and work in whitened coordinates.
            False gives the paper's plain sampler.
        init_strategy: As for NumPyro's kernels.

    Example:
        >>> from numpyro.infer import MCMC
        >>> kernel = js.MpCN(potential_fn=lambda x: (x - 50) ** 2 / 2)
        >>> mcmc = MCMC(kernel, num_warmup=500, num_samples=1000, progress_bar=False)
        >>> mcmc.run(jax.random.key(0), init_params=jnp.array(0.0))
        >>> round(float(mcmc.get_samples().mean()))
        50
    """

    def __init__(
        self,
        model: Callable[..., Any] | None = None,
        potential_fn: Callable[[PyTree], Array] | None = None,
        *,
        rho: float | None = None,
        nu: float = PAPER_NU,
        adapt: bool = True,
        init_strategy: Callable[..., Any] = init_to_uniform,
    ) -> None:
        if (model is None) == (potential_fn is None):
            raise ValueError("Give exactly one of `model` and `potential_fn`.")
        check_between("nu", nu, 0, closed=True)
        if rho is not None:
            check_between("rho", rho, 0, 1)
        self._model, self._init_strategy = model, init_strategy
        self._rho, self._nu, self._adapt, self._warmup = rho, float(nu), adapt, 0
        self._potential_fn = potential_fn
        # Functions of a model's arguments, which `init` makes.
        self._potential_for: Any = None
        self._constrain_for: Any = None
        # NumPyro calls `init` again before resuming a chain, unless this is set.
        self._sample_fn: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | dict.fromkeys(["_potential_for", "_constrain_for", "_sample_fn"])

    @property
    def model(self) -> Callable[..., Any] | None:
        return self._model

    @property
    def sample_field(self) -> str:
        return "z"

    @property
    def default_fields(self) -> tuple[str, ...]:
        return ("z",)

    def get_diagnostics_str(self, state: MpCNState) -> str:
        return f"acc. prob={np.mean(state.mean_accept_prob):.2f}"

    def postprocess_fn(self, model_args: Any, model_kwargs: Any) -> Callable[..., Any]:
        if self._constrain_for is None:
            return identity
        return self._constrain_for(*model_args, **(model_kwargs or {}))

    @own_settings
    def init(
        self, rng_key: Any, num_warmup: int, init_params: PyTree, model_args: Any, model_kwargs: Any
    ) -> MpCNState:
        # Vectorised chains pass a batch of keys, and the kernel must map itself.
        over_chains: Any = identity if is_prng_key(rng_key) else jax.vmap
        rng_key, model_key = over_chains(lambda key: tuple(jax.random.split(key)))(rng_key)
        if self._model is not None:
            found, self._potential_for, self._constrain_for, _ = initialize_model(
                model_key,
                self._model,
                init_strategy=self._init_strategy,
                dynamic_args=True,
                model_args=model_args,
                model_kwargs=model_kwargs,
                validate_grad=False,
            )
            init_params = found.z if init_params is None else init_params
        elif init_params is None:
            raise ValueError("With a `potential_fn`, pass `init_params` to `MCMC.run`.")
        self._warmup = num_warmup if self._adapt else 0
        potential = self._potential(model_args, model_kwargs)

        def start(key: PRNGKeyArray, z: PyTree) -> MpCNState:
            z, zero = jax.tree.map(lambda x: jnp.asarray(x, float), z), jnp.zeros(())
            rho = PAPER_RHO if self._rho is None else self._rho
            learning = begin(Tuning.plain(len(ravel_pytree(z)[0]), rho))
            return MpCNState(jnp.int32(0), z, potential(z), zero, zero, learning, key)

        state = over_chains(start)(rng_key, init_params)
        if is_concrete(state):
            self._check_start(state)
        self._sample_fn = self.sample
        return state

    @own_settings
    def sample(self, state: MpCNState, model_args: Any, model_kwargs: Any) -> MpCNState:
        potential = self._potential(model_args, model_kwargs)

        def advance(state: MpCNState) -> MpCNState:
            key, step_key = jax.random.split(state.rng_key)
            position, unravel = ravel_pytree(state.z)
            point, acceptance, learning = warmup_step(
                lambda x: potential(unravel(x)),
                Point(position, state.potential_energy),
                draw_shocks(step_key, len(position), self._nu),
                state.adapt_state,
                state.i,
                self._warmup,
                self._nu,
                learn_rho=self._rho is None,
            )
            count = 1 + jnp.where(state.i < self._warmup, state.i, state.i - self._warmup)
            mean = state.mean_accept_prob + (acceptance - state.mean_accept_prob) / count
            z = unravel(point.position)
            return MpCNState(state.i + 1, z, point.energy, acceptance, mean, learning, key)

        return (jax.vmap(advance) if state.i.ndim else advance)(state)

    def _potential(self, model_args: Any, model_kwargs: Any) -> Callable[[PyTree], Array]:
        return self._potential_fn or self._potential_for(*model_args, **(model_kwargs or {}))

    def _check_start(self, state: MpCNState) -> None:
        if not np.isfinite(state.potential_energy).all():
            raise ValueError(
                f"The density is not finite at the start: the potential is "
                f"{state.potential_energy} at {state.z}. Start inside the support."
            )
        chains = [np.reshape(x, (state.i.size, -1)) for x in jax.tree.leaves(state.z)]
        if self._nu == 0 and not self._warmup and not np.hstack(chains).any(1).all():
            raise ValueError("With nu = 0 the plain sampler can never leave a start at zero.")
