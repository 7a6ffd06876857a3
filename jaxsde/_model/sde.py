"""The model: a drift, a diffusion and the names of their parameters."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from .._compiler.checks import check_choice, check_count, check_type, float_dtype, listing
from .._compiler.devices import is_top_level
from .._compiler.edits import Edition
from .._compiler.programs import HOLDERS, Owner
from .._compiler.settings import own_settings
from .._compiler.trees import with_fields
from .._data.path import ERRORS, MISSING, Path
from .boxes import Entry, as_entry, locate
from .coefficients import as_pytree, call, like_root, like_state
from .domain import WHOLE_LINE, Domain, as_domain, check_domain, outside
from .inputs import Reader, check_indices, check_precision, misindexed
from .jumps import JUMP_ENTRIES, JUMP_NAMES
from .known_errors import KnownErrors, check_known_errors
from .observation import AllBut, Hidden, Initial, Observation, error_parameter, takes_covariates
from .random import Random, random_of
from .ties import check_ties

Scalar = Float[Array, ""]
SCHEME_NAMES = ("euler", "kessler", "shoji-ozaki", "moments")
_MOST_HIDDEN = 1000


class Transition(Protocol):
    """The exact law of one step of a scalar model."""

    def log_prob(self, y: Scalar, dy: Scalar, h: Scalar, params: PyTree) -> Scalar: ...

    def sample(self, key: PRNGKeyArray, y: Scalar, h: Scalar, params: PyTree) -> Scalar:
        """One increment."""


class SDE(Owner):
    """The model `dY = b(t, Y, θ) dt + σ(t, Y, θ) dW`.

    Args:
        drift: `b`, a function of `(t, y, params)` for one state, as in Diffrax; None is zero.
        diffusion: `σ`, likewise. It returns a scalar, a `(d,)` diagonal or a `(d, r)` matrix.
        bounds: `{name: (low, high)}`, which gives the parameters' names, order and box; ±inf is
            allowed. Bounds that are arrays make a parameter of their shape. Without `bounds`, the
            parameters are whatever pytree `init` is.
        covariates: Names of series in the path. The coefficients then take a fourth argument, a
            dict of their values.
        domain: The open interval that holds the state; either end may list a limit for each
            state. Data outside it are refused, and simulated steps are reflected at its ends.
        start: A function from a path to a dict of starting values, in place of a global search.
        prior: A function from a path to a dict of NumPyro distributions, the default prior.
        transition: The exact law of a step, with methods `log_prob(y, dy, h, params)` and
            `sample(key, y, h, params)`, for `Exact()` and `simulate(method="exact")`.
        name: What summaries call the model.

    Example:
        >>> model = js.SDE(
        ...     drift=lambda t, y, p: -p["kappa"] * y,
        ...     diffusion=lambda t, y, p: p["sigma"],
        ...     bounds={"kappa": (0, 10), "sigma": (0.01, 5)},
        ... )
        >>> model.names
        ('kappa', 'sigma')
    """

    drift: Callable[..., Any] | None
    diffusion: Callable[..., Any]
    hidden: Hidden | None
    random: Random | None = eqx.field(static=True)
    entries: tuple[Entry, ...] | None = eqx.field(static=True)
    covariates: tuple[str, ...] = eqx.field(static=True)
    scheme: str = eqx.field(static=True)
    has_jumps: bool = eqx.field(static=True)
    domain: Domain = eqx.field(static=True)
    start: Callable[[Path], dict[str, Any]] | None = eqx.field(static=True)
    prior: Callable[[Path], dict[str, Any]] | None = eqx.field(static=True)
    transition: Transition | None = eqx.field(static=True)
    name: str | None = eqx.field(static=True)
    _edition: Edition = eqx.field(repr=False)

    def __init__(
        self,
        drift: Callable[..., Any] | None,
        diffusion: Callable[..., Any],
        bounds: Mapping[str, tuple[Any, Any]] | None = None,
        covariates: Sequence[str] = (),
        *,
        domain: Domain = WHOLE_LINE,
        start: Callable[[Path], dict[str, Any]] | None = None,
        prior: Callable[[Path], dict[str, Any]] | None = None,
        transition: Transition | None = None,
        name: str | None = None,
    ) -> None:
        self.drift = None if drift is None else as_pytree("drift", drift)
        self.diffusion = as_pytree("diffusion", diffusion)
        self.entries = None if bounds is None else _as_entries(bounds)
        self.covariates = (covariates,) if isinstance(covariates, str) else tuple(covariates)
        self.domain, self.scheme = as_domain(domain), "euler"
        self.has_jumps, self.hidden, self.random = False, None, None
        self.start, self.prior, self.transition, self.name = start, prior, transition, name
        self._edition = Edition()

    @property
    def bounds(self) -> dict[str, tuple[Any, Any]] | None:
        """The box, by parameter name."""
        if self.entries is None:
            return None
        return {e.name: e.box if e.shape else (e.low, e.high) for e in self.entries}

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters' names, as declared in `bounds`."""
        return tuple(entry.name for entry in self.entries or ())

    def with_bounds(self, bounds: Mapping[str, tuple[Any, Any]]) -> "SDE":
        """A copy with other bounds for some parameters, or for entries such as `"A[0, 1]"`."""
        boxes = {entry.name: np.array(entry.box) for entry in self.entries or ()}
        for given in _as_entries(bounds):
            if (found := locate(self.entries or (), given.name)) is None:
                raise ValueError(
                    f"`bounds` names {given.name!r}, but the parameters are {listing(self.names)}."
                )
            entry, index = found
            if given.shape not in ((), wanted := entry.held[index].shape):
                raise ValueError(f"`bounds[{given.name!r}]` must be numbers, or of shape {wanted}.")
            for side, limit in enumerate(given.box):
                boxes[entry.name][side, ...][index] = limit
        return with_fields(self, entries=_as_entries(boxes))

    def with_scheme(self, scheme: str) -> "SDE":
        """A copy whose steps have another law, for every likelihood and estimator.

        Args:
            scheme: "euler", the default, holds the coefficients still over a step. "moments"
                follows the mean and covariance through it, in any dimension; it is exact for
                linear models at any step. "kessler" and "shoji-ozaki" are for one state.

        Example:
            >>> model, path = js.models.ou().with_scheme("moments"), js.Path([0, 9], [5.0, 0.0])
            >>> round(float(js.loglik(model, {"kappa": 2, "mean": 0, "sigma": 2}, path)), 4)
            -0.9189
        """
        check_choice("scheme", scheme, SCHEME_NAMES)
        return with_fields(self, scheme=scheme)

    def with_jumps(self) -> "SDE":
        """A copy of a model of one state, with normal jumps added: `dY = b dt + σ dW + dJ`.

        They come at the rate `jump_rate`, with the mean `jump_mean` and the standard deviation
        `jump_sd`. The default likelihood is then `Σ_k Poisson(k; jump_rate h) N(m + k jump_mean,
        P + k jump_sd²)`, with `m` and `P` from the scheme; the drift is taken not to act on a jump
        within its step. On the logarithm of a price, `brownian().with_jumps()` is the model of
        Merton (1976). With `with_hidden` they are jumps of the one state that is seen, as in Bates
        (1996). They go with `with_error` too.

        Example:
            >>> js.models.brownian().with_jumps().names
            ('mu', 'sigma', 'jump_rate', 'jump_mean', 'jump_sd')
        """
        if self.has_jumps:
            return self
        if self.hidden is not None:
            self.hidden.check_takes_jumps()
        if self.entries is None:
            raise ValueError("`with_jumps` needs a model with `bounds`, which name its parameters.")
        if taken := [name for name in self.names if name in JUMP_NAMES]:
            raise ValueError(f"`with_jumps` adds {listing(taken)}, which the model already has.")
        return with_fields(self, entries=(*self.entries, *JUMP_ENTRIES), has_jumps=True)

    def with_random(
        self,
        *names: str,
        correlated: bool = False,
        covariates: Mapping[str, str | Sequence[str]] | None = None,
        initial: str = "first",
        nodes: int | None = None,
    ) -> "SDE":
        """A copy in which each series has its own value of up to four parameters.

        A series' `mean` is normal about the common one, with the s.d. `mean_sd`. A parameter that
        cannot be negative is log-normal: the common one is its median, and `_sd` is that of its
        logarithm. Each series' likelihood is averaged over that law by adaptive Gauss-Hermite
        quadrature (Picchini and Ditlevsen, 2011). The series must be independent of each other.

        Args:
            correlated: Whether each pair of effects has a correlation, such as `mean_sigma_corr`.
            covariates: By parameter, covariates that are constant within a series and shift its
                mean, or its logarithm's. `{"mean": "dose"}` adds the slope `mean_dose`.
            initial: How a series' first value is related to its effects. "first" estimates their
                correlation, `mean_first`, with the first values' `first_mean` and `first_sd`
                (Wooldridge, 2005). "stationary" draws it from the series' own stationary law.
                "independent" is for first values that the experimenter set.
            nodes: Of the quadrature, along each effect. The default is exact for an effect that
                enters a drift linearly.

        Example:
            >>> js.models.ou().with_random("mean", "sigma", covariates={"mean": "dose"}).names
            ('kappa', 'mean', 'sigma', 'mean_dose', 'mean_sd', 'sigma_sd')
        """
        if self.random is not None:
            raise ValueError("The model already has random effects. Name them all in one call.")
        random, entries = random_of(self.entries, names, correlated, covariates, initial, nodes)
        return with_fields(self, random=random, entries=entries)

    def with_error(
        self,
        *,
        bounds: tuple[Any, Any] = (0, np.inf),
        initial: Initial = "first",
        nodes: int | None = None,
    ) -> "SDE":
        """A copy whose states are seen with independent normal error, of s.d. `error`.

        A filter then gives each reading its law. The scheme becomes "moments" if it was Euler's.

        Args:
            bounds: Of `error`. Arrays, such as `(np.zeros(2), np.inf)`, give each state its own.
            initial: As in `with_observation`; so is `nodes`.

        Example:
            >>> model, path = js.models.brownian().with_error(), js.Path([0, 1], [0.0, 0.0])
            >>> params = {"mu": 0, "sigma": 0.5**0.5, "error": 0.5}
            >>> round(float(js.loglik(model, params, path)), 4)
            -0.9189
        """
        own = None if self.entries is None else {"error": bounds}
        observation = Observation(None, error_parameter)
        return self.with_observation(observation, bounds=own, initial=initial, nodes=nodes)

    def with_hidden(
        self, state: int, *, initial: Initial | None = None, nodes: int | None = None
    ) -> "SDE":
        """A copy with one state unseen. The others are seen exactly, and are the path's columns.

        A lattice filter gives each increment its law (Kitagawa, 1987). The hidden state moves by
        a step that is normal in the variable whose diffusion is constant. Given both of its ends,
        the increment is normal. A linear model with no `initial` takes the Kalman filter instead.

        Args:
            state: Which is hidden, counted from 0.
            initial: Its law at the first reading, as in `with_observation`. By default that is
                "stationary" if its drift depends on it and on no other state, or else "first".
            nodes: As in `with_observation`.

        Example:
            >>> js.models.heston().with_hidden(1).names
            ('mu', 'kappa', 'mean', 'sigma', 'rho')
        """
        seen = Observation(AllBut(check_count("state", state, least=0, most=_MOST_HIDDEN)))
        return self.with_observation(seen, initial="" if initial is None else initial, nodes=nodes)

    def with_known_errors(
        self,
        covariate: str = ERRORS,
        *,
        extra: bool = False,
        bounds: tuple[Any, Any] = (0, np.inf),
        initial: Initial = "first",
    ) -> "SDE":
        """As `with_error`, where the data give the s.d. `s` of each reading's error.

        Args:
            covariate: The one that holds `s`. `js.read(..., error_column=...)` calls it "error".
            extra: Whether to estimate a further `error`, so that the s.d. is `√(s² + error²)`.
            bounds: Of that further error.

        Example:
            >>> path = js.Path([0, 1], [0.0, 0.0], {"error": [0.3, 0.4]})
            >>> model = js.models.brownian().with_known_errors()
            >>> round(float(js.loglik(model, {"mu": 0, "sigma": 0.75**0.5}, path)), 4)
            -0.9189
        """
        check_type("covariate", covariate, str, "the name of one of the path's covariates")
        own = {"error": bounds} if extra and self.entries is not None else None
        observation = Observation(None, KnownErrors(covariate, bool(extra)))
        return self.with_observation(observation, bounds=own, initial=initial)

    def with_observation(
        self,
        observation: Observation,
        *,
        states: int | None = None,
        bounds: Mapping[str, tuple[Any, Any]] | None = None,
        initial: Initial = "first",
        nodes: int | None = None,
    ) -> "SDE":
        """A copy whose state is hidden, and seen only through the readings of an `Observation`.

        The likelihood scores the innovations of a Kalman filter, which is exact for a linear model
        and reading. The scheme becomes "moments" if it was Euler's. A masked increment starts the
        filter anew, as each of several paths does.

        Args:
            states: The number of hidden states; by default they are shaped like a reading.
            bounds: Of the parameters that the observation adds.
            initial: The state's law at the first reading. "first" assumes nothing, and conditions
                on as many readings as it takes to pin the state down. "stationary" is the law to
                which the model settles. A function gives `(mean, covariance)` from the parameters.
            nodes: Of a lattice filter, which a `law` or jumps need: 96, or 24 for jumps with error.
                Outside `jit` and `vmap` they are doubled until they are enough.

        Example:
            >>> position = js.Observation(lambda t, y, p: y[0])
            >>> model = js.models.oscillator().with_observation(position, states=2)
            >>> path, params = js.Path([0, 1, 2], [0, 1, 2]), {"omega": 0, "gamma": 0, "sigma": 1}
            >>> round(float(js.loglik(model, params, path)), 4)
            -0.7162
        """
        check_type("observation", observation, Observation, "js.Observation(value, error)")
        if self.hidden is not None:
            raise ValueError("The model already has an observation. Start from the plain model.")
        own = () if bounds is None else _as_entries(bounds)
        if own and self.entries is None:
            raise ValueError("The model has no `bounds`, so its parameters all come from `init`.")
        if taken := [entry.name for entry in own if entry.name in self.names]:
            raise ValueError(
                f"The model already has the parameter {listing(taken)}. To use it in the readings, "
                "call with_observation and leave it out of `bounds`."
            )
        shape = None if states is None else _state_shape(states)
        hidden = Hidden(observation, initial, shape, tuple(entry.name for entry in own), nodes)
        if self.has_jumps:
            hidden.check_takes_jumps()
        return with_fields(
            self,
            hidden=hidden,
            entries=None if self.entries is None else self.entries + own,
            scheme="moments" if self.scheme == "euler" else self.scheme,
            _edition=Edition(),  # an edit of the observation is none of the plain model
        )

    @own_settings
    def coefficients(
        self,
        t: Scalar,
        y: Float[Array, " *d"],
        params: PyTree,
        covariates: Mapping[str, Array] | None = None,
    ) -> tuple[Float[Array, " *d"], Float[Array, "..."]]:
        """The drift, shaped like `y`, and the diffusion, shaped like `y` or `(d, r)`."""
        y = jnp.asarray(y, float)
        if missing := [name for name in self.covariates if name not in (covariates or {})]:
            raise ValueError(
                f"The model needs the covariates {listing(missing)}; the data have "
                f"{listing(covariates or ()) or 'none'}."
            )
        extra = [{name: (covariates or {})[name] for name in self.covariates}]
        arguments = (t, y, params, *(extra if self.covariates else ()))
        drift = jnp.zeros(()) if self.drift is None else call("drift", self.drift, *arguments)
        diffusion = call("diffusion", self.diffusion, *arguments)
        return like_state("drift", drift, y), like_root("diffusion", diffusion, y)

    def excludes(self, path: Path) -> Any:
        """Whether data that may be traced lie outside the domain, or index out of range."""
        found = self.domain != WHOLE_LINE and not self.hidden and outside(self.domain, path).any()
        if path.covariates and not is_top_level():
            for _, rows in misindexed(self._readers(path, None), path):
                found |= rows.any()
        return found

    def check_data(self, path: Path, params: PyTree = None) -> None:
        """Refuse known data that the model cannot take, and warn if float32 has spoiled them.

        Args:
            params: An example of the parameters, for a model whose `bounds` do not give one.
        """
        check_ties(self.hidden, path)
        check_known_errors(self.hidden, path)
        if self.hidden is None:  # or an error may carry a reading anywhere
            if MISSING in path.covariates:
                raise ValueError(
                    "The path has missing coordinates, which only a filter can bridge. Use "
                    'model.with_error() (--error), with fixed={"error": 0} if the values are exact.'
                )
            check_domain(self.domain, self.name, path)
        if path.covariates:
            check_indices(self._readers(path, params), path)
        check_precision(lambda: self._readers(path, params), path, hidden=self.hidden is not None)

    def _readers(self, path: Path, params: PyTree) -> list[Reader]:
        """The user's functions of the data."""
        if self.entries is not None:
            params = {entry.name: np.ones(entry.shape, float_dtype()) for entry in self.entries}
        state = path.y.shape[1:]
        roles: list[Any] = [(part, self.covariates, False) for part in (self.drift, self.diffusion)]
        if self.hidden is not None:
            state, observation = self.hidden.state_shape(state), self.hidden.observation
            for part in observation.value, observation.error:
                takes = part is not None and takes_covariates(part)
                roles.append((part, tuple(path.covariates) if takes else (), True))
        return [
            Reader(self._edition, params, state, *role) for role in roles if role[0] is not None
        ]


def check_model(model: Any, *used_with: Any) -> None:
    """Also notice if a variable that the model reads was edited, so that it is compiled again.

    Args:
        used_with: Other code in the same programs, such as the likelihood.
    """
    if callable(model) and not isinstance(model, type):
        name = getattr(model, "__name__", "model")
        is_ready = getattr(model, "__module__", "").startswith("jaxsde.models")
        raise TypeError(
            f"`model` is the function {name}, and not an SDE. If it makes one, call it: "
            f"{'js.models.' if is_ready else ''}{name}(), with brackets."
        )
    check_type("model", model, SDE, "an SDE, such as js.models.ou() or js.SDE(...)")
    model._edition.follow(model, used_with)
    HOLDERS.hold(model._edition, model)


def _state_shape(states: int) -> tuple[int, ...]:
    states = check_count("states", states, most=_MOST_HIDDEN)
    return (states,) if states > 1 else ()


def _as_entries(bounds: Any) -> tuple[Entry, ...]:
    check_type("bounds", bounds, Mapping, "a dict such as {'sigma': (0.01, 5)}")
    return tuple(as_entry(name, pair) for name, pair in bounds.items())
