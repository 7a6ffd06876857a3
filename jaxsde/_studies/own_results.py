"""The results of a user's own estimators and tests, in the form that a study reads."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Int

from .._compiler.checks import is_concrete, listing
from .._model.boxes import indexed
from .._model.status import FAILED, Status, first_status
from .._storage.results import storable

Values = Array | dict[str, Array]


class _OwnResult(eqx.Module):
    def __repr__(self) -> str:
        if not is_concrete(self):
            return super().__repr__()
        plain = jax.tree.map(lambda x: np.asarray(x).tolist(), vars(self))
        fields = (f"{name}={plain[name]}" for name in vars(self) if plain[name] is not None)
        return f"{type(self).__name__}({', '.join(fields)})"


@storable
class Estimate(_OwnResult):
    """Any estimator's result, so that a study gives its bias, RMSE and coverage beside a fit's.

    The interval is `params ± z stderr`, with `z` the normal quantile at the study's level. A path
    counts as failed if an estimate is not finite, or if a standard error is NaN or negative.

    Args:
        params: A dict of numbers or arrays, named as in the study's `truth`; or just one.
        stderr: The standard errors, for some or all of those names.
        interval: Your own intervals in place of the normal ones: a pair `(lower, upper)` for some
            or all of the names, as `fit.confint()` gives. Make them at the study's level.
        fits: A fit or a list of fits that the estimate uses. It fails where one of them does.

    Example:
        >>> js.Estimate({"mu": 3}, {"mu": 0.5})
        Estimate(params={'mu': 3.0}, stderr={'mu': 0.5}, status=0)
        >>> def trial(key):
        ...     x = 3 + jax.random.normal(key, (100,))
        ...     return js.Estimate({"mu": x.mean()}, {"mu": x.std(ddof=1) / 10})
        >>> table = js.study(trial, 1000, key=jax.random.key(0), truth={"mu": 3}).table()
        >>> round(float(table.loc["mu", "rmse"]), 1), bool(table.loc["mu", "coverage"] > 0.92)
        (0.1, True)
    """

    params: Values
    stderr: Values | None
    lower: Values | None
    upper: Values | None
    status: Int[Array, ""]

    def __init__(
        self, params: Any, stderr: Any = None, *, interval: Any = None, fits: Any = ()
    ) -> None:
        if isinstance(params, Mapping) and not params:
            raise ValueError("`params` is empty.")
        self.params = _each(params, lambda _, x: _numbers("params", x))
        self.stderr = None if stderr is None else _like(self.params, "stderr", stderr)
        self.lower, self.upper = (
            None if interval is None else _like(self.params, "interval", _end(interval, side))
            for side in (0, 1)
        )
        sound = jnp.isfinite(flattened(self.params)).all()
        if self.stderr is not None:
            sound &= (flattened(self.stderr) >= 0).all()
        if self.lower is not None and self.upper is not None:
            sound &= (flattened(self.lower) <= flattened(self.upper)).all()
        self.status = status_of(sound, fits)

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each number, as the study's table shows it."""
        named = _by_name(self.params)
        return tuple(indexed(k, index) for k, x in named.items() for index in np.ndindex(x.shape))


@storable
class Test(_OwnResult):
    """Any test's result, so that a study gives its size and power.

    The test rejects at the level `α` if `pvalue ≤ α`. A path counts as failed if that is NaN.

    Args:
        pvalue: A number, or an array of them for several tests.
        fits: A fit or a list of fits that the test uses. It fails where one of them does.

    Example:
        >>> def trial(key, shift):
        ...     z = shift + jax.random.normal(key)
        ...     return js.Test(2 * jax.scipy.stats.norm.sf(abs(z)))
        >>> result = js.study(trial, 2000, key=jax.random.key(0), grid={"shift": [0, 2, 6]})
        >>> [round(share, 1) for share in result.table()["rejected"][1:]]
        [0.5, 1.0]
    """

    __test__ = False  # pytest would collect it from a user's test file

    pvalue: Array
    status: Int[Array, ""]

    def __init__(self, pvalue: ArrayLike, *, fits: Any = ()) -> None:
        if getattr(pvalue, "dtype", type(pvalue)) in (bool, np.dtype(bool)):
            raise TypeError(
                "`pvalue` must be a probability; got True or False. For a test that only says "
                "whether it rejects, give jnp.where(rejects, 0.0, 1.0)."
            )
        self.pvalue = _numbers("pvalue", pvalue)
        self.status = status_of(jnp.isfinite(self.pvalue).all(), fits)


def status_of(sound: Array, fits: Any = ()) -> Int[Array, ""]:
    """A fit's failure comes first, then the result's own, then a fit's lesser status."""
    fits = fits if type(fits) in (list, tuple) else [fits]
    if wrong := [fit for fit in fits if getattr(getattr(fit, "status", None), "shape", 1) != ()]:
        raise TypeError(f"`fits` must be a single fit, or a list of them; got {wrong[0]!r:.60}.")
    codes = [jnp.asarray(fit.status) for fit in fits]
    failures = [(jnp.asarray(FAILED)[code], code) for code in codes]
    return first_status(*failures, (~sound, Status.NOT_FINITE), *((x != 0, x) for x in codes))


def flattened(values: Values, like: Values | None = None) -> Array:
    """As a vector in the order of `like`, with NaN for the names that are absent."""
    named = _by_name(values)
    wanted = named if like is None else _by_name(like)
    return jnp.concatenate([named.get(k, x * np.nan).ravel() for k, x in wanted.items()])


def _by_name(values: Values) -> dict[str, Array]:
    return values if isinstance(values, dict) else {"value": values}


def _each(values: Any, function: Any) -> Any:
    if isinstance(values, Mapping):
        return {name: function(name, x) for name, x in values.items()}
    return function("value", values)


def _numbers(argument: str, value: Any) -> Array:
    try:
        if value is not None and not isinstance(value, str):
            return jnp.asarray(value, float)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"`{argument}` must hold numbers or arrays; got {type(value).__name__}.")


def _like(params: Values, argument: str, values: Any) -> Values:
    named = _by_name(params)
    if isinstance(params, dict) != isinstance(values, Mapping):
        form = f"a dict by name, of {listing(named)}" if isinstance(params, dict) else "no dict"
        raise TypeError(f"`{argument}` must be like `params`: {form}.")
    if isinstance(values, Mapping) and (not values or values.keys() - named.keys()):
        raise ValueError(
            f"`{argument}` names {listing(values) or 'nothing'}, but `params` has {listing(named)}."
        )

    def checked(name: str, value: Any) -> Array:
        value, shape = _numbers(argument, value), named[name].shape
        if value.shape not in ((), shape):
            raise ValueError(
                f"`{argument}` of {name!r} has shape {value.shape}, but its estimate has {shape}."
            )
        return jnp.broadcast_to(value, shape)

    return _each(values, checked)


def _end(interval: Any, side: int) -> Any:
    def of_pair(_: str, pair: Any) -> Any:
        if (len(pair) if isinstance(pair, tuple | list) else np.shape(pair)[:1]) not in (2, (2,)):
            raise TypeError("`interval` must give a pair (lower, upper) for each estimate.")
        return pair[side]

    return _each(interval, of_pair)
