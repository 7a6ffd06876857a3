"""From a model `with_random` and its data to their marginal likelihood, with the checks on them."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._compiler.checks import is_concrete, listing
from ..._compiler.dependence import Broken, sources
from ..._compiler.programs import jit
from ..._compiler.trees import with_fields
from ..._data.path import MISSING, Path
from ..._filters.stepper import Stepper
from ..._model.boxes import Entry
from ..._model.domain import outside
from ..._model.layout import Layout
from ..._model.random import Effect, extended
from ..._model.sde import SDE
from ..._model.structure import STATE, Structure, state_shape, structure_of
from ..base import Likelihood
from ..gaussian import Gaussian
from .blocks import blocks_of
from .marginal import Marginal, inner_of, plain_model, random_of

# Along each effect, by their number. Three are exact for a quadratic, and for its derivatives.
_NODES, _NODES_FOR_LONG, _EXACT_NODES = (15, 9, 5, 4), (7, 5, 5, 4), 3
_LONG = 100  # steps, after which a series' likelihood is close to normal
_FEWEST_FOR_SQUARES = 20  # series
_STILL = 3  # steps with no move


def population(
    model: SDE, path: Path, likelihood: Likelihood, given: Collection[str] | None = None
) -> tuple[SDE, Likelihood]:
    """The model with every parameter that these data need, and its likelihood.

    Args:
        given: The names of known parameters, which say how the effects are linked to the first
            values. Without them the parameters are to be estimated, so the data must allow that.
    """
    if model.random is None:
        return model, likelihood
    inner = inner_of(likelihood)
    _check_likelihood(inner)
    _check_filter(model)
    model, spans = _started(model), _spans(path)
    plain = plain_model(model)
    structure = structure_of(plain, Layout.of(plain), path)
    _check_series(model, path, structure, spans, given is None)
    reads_state = _reads_state(model, path)
    links = _first_entries(model, path, structure, reads_state, len(spans), given)
    if given is None:
        _check_enough(model, path, len(spans), bool(links))
    random, names = random_of(model), tuple(entry.name for entry in links)
    random = replace(random, added=random.added + names, first=names)
    model = with_fields(model, random=random, entries=extended(model.entries or (), links))

    is_quadratic = type(inner) is Gaussian and _is_quadratic(model, path, structure)
    usual = (_NODES_FOR_LONG if spans.min() > _LONG else _NODES)[len(random.drawn) - 1]
    nodes = random.nodes or (_EXACT_NODES if is_quadratic else usual)
    is_local = Stepper(model).filter.is_local
    blocks = blocks_of(spans - is_local, spans, nodes ** len(random.drawn), not is_local)
    firsts: Any = (spans.cumsum() - spans).astype(np.int32)
    return model, Marginal(inner, blocks, firsts, nodes, is_quadratic, reads_state and bool(links))  # type: ignore[call-arg]


def _check_filter(model: SDE) -> None:
    if model.hidden is not None and (model.hidden.may_need_lattice or model.has_jumps):
        raise ValueError(
            "`with_random` takes the Kalman filter alone, and so does not go with `with_hidden`, "
            "a `law` of the readings, or jumps together with an error. Fit the series one by one "
            'with js.fit_each, or pool them with cov="series".'
        )


def _started(model: SDE) -> SDE:
    """Without the links to other data, and with a filter that starts as `initial` says."""
    random, hidden = random_of(model), model.hidden
    if hidden is not None and random.initial == "stationary" and hidden.initial == "first":
        hidden = with_fields(hidden, initial="stationary")
    entries = tuple(entry for entry in model.entries or () if entry.name not in random.first)
    added = tuple(name for name in random.added if name not in random.first)
    random = replace(random, added=added, first=())
    return with_fields(model, entries=entries, random=random, hidden=hidden)


def _spans(path: Path) -> np.ndarray:
    """The number of values in each series."""
    if path.series is None:
        return np.array([len(path.t)])
    if not is_concrete(path.series):
        raise ValueError(
            "A model `with_random` must know the lengths of its series. Under `jit` or `vmap`, "
            "pass a list, a dict or a batch of paths, and not one that was joined from them."
        )
    return np.bincount(np.asarray(path.series))


def _reads_state(model: SDE, path: Path) -> bool:
    if model.hidden is None:
        return False
    seen = model.hidden.observation
    return seen.value is None and not seen.average and MISSING not in path.covariates


def _among(effect: Effect, labels: frozenset[Any]) -> bool:
    return any(isinstance(label, Entry) and label.name == effect.entry for label in labels)


def _first_entries(
    model: SDE,
    path: Path,
    structure: Structure,
    reads_state: bool,
    count: int,
    given: Collection[str] | None,
) -> list[Entry]:
    """The law of the first values and its links to the effects, where the drift feels them."""
    random, shape = random_of(model), path.y.shape[1:]
    has_own_start = model.hidden is not None and model.hidden.initial != "first"
    if random.initial != "first" or has_own_start or STATE not in structure.drift:
        return []
    linked = [effect for effect in random.drawn if _among(effect, structure.drift)]
    wanted = _first_values_vary(model, path) if given is None else "first_sd" in given
    if not (wanted and (linked or reads_state)):
        return []
    # The slower a series reverts, the further it is from its level on either side.
    rates = [effect.named("first_square") for effect in linked if _among(effect, structure.slope)]
    rates = [x for x in rates if (count >= _FEWEST_FOR_SQUARES if given is None else x in given)]
    links = [effect.named("first") for effect in (random.drawn if random.pairs else linked)]
    pairs = math.comb(math.prod(shape), 2)
    return [
        *(Entry(name, shape, -1.0, 1.0) for name in links + rates),
        *(Entry(f"first_mean{x}", shape) for x in ("", *(f"_{x}" for x in random.covariates))),
        Entry("first_sd", shape, 0.0, math.inf),
        *([Entry("first_corr", (pairs,), -1.0, 1.0)] if pairs else []),
    ]


def _first_rows(path: Path) -> np.ndarray:
    """Of known data, for the series that have a step."""
    rows = np.flatnonzero(path.mask)
    return rows[np.unique(np.asarray(path.series)[rows], return_index=True)[1]]


def _first_values_vary(model: SDE, path: Path) -> bool:
    if not is_concrete(path.y, path.valid):
        return True
    first = np.asarray(path.y)[_first_rows(path)]
    return bool((first != first[:1]).any())


def _is_quadratic(model: SDE, path: Path, structure: Structure) -> bool:
    """Whether the effects move only the steps' means, and those in proportion."""
    drawn, elsewhere = random_of(model).drawn, structure.diffusion | structure.error
    if any(effect.is_log or _among(effect, elsewhere) for effect in drawn):
        return False
    if (
        model.hidden is not None
        or model.scheme != "euler"
        or random_of(model).initial == "stationary"
    ):
        if not structure.is_normal or any(_among(effect, structure.slope) for effect in drawn):
            return False
        if model.hidden is not None and not (
            _reads_state(model, path) and isinstance(model.hidden.initial, str)
        ):
            return False
    x = jax.tree.map(lambda column: np.zeros(column.shape[1:], column.dtype), path.covariates)
    return _is_linear_in_effects(model, np.zeros(state_shape(model, path), path.y.dtype), x)


def _linear_in_effects(model: SDE, y: Any, x: Any) -> bool:
    random = random_of(model)
    params = {entry.name: jnp.zeros(entry.shape) for entry in model.entries or ()}

    def parts(own: Any) -> list[Any]:
        def drift(own: Any) -> Any:
            own = jnp.pad(own, (0, len(random.effects) - len(own)))
            return model.coefficients(jnp.zeros(()), y, random.own(params, own), x)[0]

        return [drift(own), jax.jacfwd(drift)(own)]

    value, slope = sources(parts, {0: jnp.zeros(len(random.drawn))})
    return not slope and Broken(0) not in value


_is_linear_in_effects = jit(_linear_in_effects, run=False)


def _check_likelihood(likelihood: Likelihood) -> None:
    name = type(likelihood).__name__
    if not likelihood.is_density:
        raise ValueError(
            f"{name} is no log density, so it cannot be averaged over a series' own values. With "
            "`with_random` use Gaussian(), and `with_jumps` for outliers; or fit the plain model "
            f'by {name}, with cov="series".'
        )
    if not likelihood.is_local:
        raise ValueError(
            f"{name} has terms that span several steps, which `with_random` cannot take."
        )


def series_name(path: Path, index: int) -> str:
    names = path.origin.series
    return repr(names[index]) if names else str(index)


def _check_series(
    model: SDE, path: Path, structure: Structure, spans: np.ndarray, estimating: bool
) -> None:
    """Each must have the covariates, and known data that the model can take."""
    random = random_of(model)
    settles = STATE in structure.drift and structure.is_affine and not structure.has_time
    if random.initial == "stationary" and not settles:
        raise ValueError(
            'initial="stationary" needs a drift that is linear in the state, and coefficients that '
            "do not depend on time. Leave it out: the default takes any model."
        )
    for name in random.covariates:
        if name not in path.covariates or path.covariates[name].ndim > 1:
            raise ValueError(
                f"`with_random` needs the covariate {name!r}, with one number in each row; the "
                f"data have {listing(path.covariates) or 'none'}."
            )
    if not is_concrete(path):
        return
    named, path, owners = path, jax.device_get(path), np.repeat(np.arange(len(spans)), spans)[:-1]
    mask = np.asarray(path.mask)

    def counted(rows: Any) -> np.ndarray:
        return np.bincount(owners, mask & rows, len(spans))

    def refuse(faulty: np.ndarray, fault: str) -> None:
        if (found := np.flatnonzero(faulty)).size:
            others = f" (and {found.size - 1:,} more)" if found.size > 1 else ""
            raise ValueError(f"Series {series_name(named, found[0])}{others} {fault}")

    refuse(counted(True) == 0, "has no step that is not masked. Leave it out.")
    for name in random.covariates:
        refuse(
            counted(np.asarray(path.dx[name]) != 0) > 0,
            f"has more than one value of {name!r}. A covariate of `with_random` is one number for "
            "a series; one that changes belongs in the drift.",
        )
    if model.hidden is None:
        beyond = outside(model.domain, path).any(1)
        fault = "has values outside the model's domain. Leave it out, or use another model."
        refuse(counted(beyond[:-1] | beyond[1:]) > 0, fault)
    if estimating and any(_among(effect, structure.diffusion) for effect in random.drawn):
        moves = counted((np.asarray(path.dy) != 0).reshape(len(mask), -1).any(1))
        fault = "never moves, so its own diffusion would be zero. Leave it out."
        refuse((moves == 0) & (counted(True) >= _STILL), fault)


def _check_enough(model: SDE, path: Path, count: int, is_linked: bool) -> None:
    random = random_of(model)
    if count == 1:
        raise ValueError(
            "A model `with_random` needs several series, and this is one. Pass a list or a dict of "
            "paths, as js.read_many gives (--by); or leave out `with_random`."
        )
    uses = {
        "the mean": 1,
        "covariates": len(random.covariates),
        "the first values": is_linked * math.prod(path.y.shape[1:]),
        "the effects": len(random.drawn),
    }
    if count < (fewest := max(3, sum(uses.values()))):
        parts = ", ".join(f"{size} for {what}" for what, size in uses.items() if size)
        raise ValueError(
            f"{count} series are too few for the covariance of the effects, which needs at least "
            f"{fewest} ({parts}). Fit each series alone, by js.fit_each."
        )
    if random.covariates and is_concrete(path):
        x = np.stack([np.asarray(path.covariates[k], float) for k in random.covariates], 1)
        x = (x := x[_first_rows(path)]) - x[:1]
        sizes = np.abs(x).max(0, keepdims=True)
        if np.linalg.matrix_rank(x / np.where(sizes > 0, sizes, 1), 1e-6) < x.shape[1]:
            raise ValueError(
                f"The covariates {listing(random.covariates)} cannot shift a mean: one is the same "
                "in every series, or follows from the others."
            )
