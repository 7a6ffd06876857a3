"""Discrete observations of a process."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .._compiler.checks import X64_LINE, check_choice, check_type, float_dtype, is_concrete, listing
from .._compiler.devices import is_top_level
from .._compiler.trees import with_fields
from .._numerics.arrays import namespace
from .between import between
from .host import Attachment, Presentable
from .notes import digest

MISSING = "y is missing"  # the covariate that marks coordinates which were not read
ERRORS = "error"  # the covariate in which `read` puts each value's known error
LOGGED = "Took the logarithm of"
_SHARED = "{} independent paths share this fit."
_IF_MISSING = " To keep the other coordinates, pass missing=True and fit a model `with_error`."


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a path came from, for messages, summaries and plots."""

    name: str | None = None
    unit: str | None = None  # the time unit in words: "years", or "252 rows"
    notes: tuple[str, ...] = ()  # sentences on what was dropped, sorted or merged
    stamps: np.ndarray | None = None  # the date (datetime64) of each observation
    lines: np.ndarray | None = None  # the line of the file that holds each observation
    columns: tuple[str, ...] = ()  # the name of each state, without its series or file
    series: tuple[Any, ...] = ()  # the name of each, if named paths were joined

    @property
    def logged(self) -> dict[int, str]:
        """The states of which `read` took the logarithm, with their names before it."""
        said = any(LOGGED in note for note in self.notes)
        names = {i: name[4:] for i, name in enumerate(self.columns) if name.startswith("log ")}
        return names if said else {}

    def locate(self, index: int, *, briefly: bool = False) -> str:
        """Observation `index` as the user knows it: by its date, and its row unless `briefly`."""
        row = f"row {index}" if self.lines is None else f"line {self.lines[index]}"
        if self.stamps is None:
            return row
        stamp = str(np.datetime_as_string(self.stamps[index], unit="auto")).replace("T", " ")
        return stamp if briefly else f"{stamp} ({row})"


class Path(Presentable):
    """Observations `y` of a process at times `t`, evenly spaced or not.

    A pytree, so a batch of paths is what `vmap` makes of it. Increments of host data are formed
    in float64 before any cast, so they survive float32 at epoch times and large levels; a model
    that reads such a level itself gets a warning. The data are copied, and an entry that `numpy.ma`
    masks takes out the increments on both sides of it. Gradients in the data go through this
    constructor or `.replace(y=...)`.

    Args:
        t: Increasing times, of shape `(n + 1,)`.
        y: Values, of shape `(n + 1,)` or `(n + 1, d)`.
        covariates: Further series by name, each with `n + 1` rows.
        valid: `n` booleans; False masks an increment, such as a gap or padding. Values that
            only masked increments touch may be NaN.
        missing: Whether a NaN or a masked entry in `y` is a coordinate that was not read. Only a
            model `with_error` or `with_observation` takes such a path. A covariate marks them.
        ties: "keep" lets readings share a time. Only a model with a measurement error takes such
            a path: its filter makes a step of length zero between them.
        origin: What `read` knows of the file: its name, dates and time unit.

    Attributes:
        dt: The steps `h`.
        dy: The increments `ΔY`.
        dx: The increments of the covariates.
        series: Where several paths were joined for one fit, which of them each value belongs to.

    Example:
        >>> path = js.Path([0, 1, 3, 7], [0.0, 1.0, 0.0, 2.0])
        >>> path.dt.tolist(), int(path.n)
        ([1.0, 2.0, 4.0], 3)
    """

    t: Float[Array, " n+1"]
    y: Float[Array, "n+1 *d"]
    covariates: dict[str, Float[Array, "n+1 ..."]]
    valid: Bool[Array, " n"] | None
    dt: Float[Array, " n"]
    dy: Float[Array, "n *d"]
    dx: dict[str, Float[Array, "n ..."]]
    series: Int[Array, " n+1"] | None
    _origin: Attachment[Origin]

    def __init__(
        self,
        t: ArrayLike | Sequence[float],
        y: ArrayLike | Sequence[Any],
        covariates: Mapping[str, Any] | None = None,
        valid: ArrayLike | Sequence[bool] | None = None,
        *,
        missing: bool = False,
        ties: Literal["keep"] | None = None,
        origin: Origin | None = None,
    ) -> None:
        check_type("covariates", covariates or {}, Mapping, "a dict from names to series")
        if ties is not None:
            check_choice("ties", ties, ("keep",))
        (times, t_gaps), (values, y_gaps) = _numbers("t", t), _numbers("y", y)
        extra, gaps = {}, [t_gaps]
        for name, series in (covariates or {}).items():
            extra[name], x_gaps = _numbers(f"covariates[{name!r}]", series)
            gaps.append(x_gaps)
        if missing or MISSING in extra:
            extra[MISSING] = (values != values).astype(values.dtype)
        else:
            gaps.append(y_gaps)
        mask = None if valid is None else _flags(valid)
        _check_shapes(times, values, extra, mask)
        for masked in (each for each in gaps if each is not None):
            kept: Any = ~masked.reshape(len(times), -1).any(1)
            mask = kept[1:] & kept[:-1] & (True if mask is None else mask)
        if is_concrete(mask):
            _check_values(times, values, extra, mask, origin or Origin())
            _check_order(times, mask, origin or Origin(), ties)
        self.t, self.dt = _with_increments("t", times)
        self.y, self.dy = _with_increments("y", values)
        pairs = {name: _with_increments(name, series) for name, series in extra.items()}
        self.covariates = {name: pair[0] for name, pair in pairs.items()}
        self.dx = {name: pair[1] for name, pair in pairs.items()}
        self.valid = None if mask is None else _on_device(mask)
        self.series, self._origin = None, Attachment(origin)

    @property
    def origin(self) -> Origin:
        """The name, dates and time unit of a path that was read; empty after `jit`."""
        return self._origin.value or Origin()

    @property
    def mask(self) -> Bool[Array, " n"]:
        """`valid`, or all True where none was given."""
        if self.valid is not None:
            return self.valid
        if isinstance(self.dt, jax.Array) and is_top_level():  # `jnp.ones` would compile
            return jax.device_put(np.ones(self.dt.shape, bool))
        return namespace(self.dt).ones(self.dt.shape, bool)

    @property
    def n(self) -> Int[Array, ""]:
        """The number of increments that are not masked."""
        if isinstance(mask := self.mask, jax.Array) and is_top_level():
            return jax.device_put(np.asarray(mask).sum(-1))
        return mask.sum(-1)

    def between(self, start: Any = None, end: Any = None) -> "Path":
        """The observations from `start` to `end`, both included. None leaves a side open.

        A number is a time. Text such as "2020" or "2020-03-31 16:00" is a date, and a year, month
        or day counts in full. Where times are traced, and in a batch or joined series, the path
        keeps its length and the other increments are masked.

        Example:
            >>> js.Path([0, 1, 3, 7], [0.0, 1.0, 0.0, 2.0]).between(1, 5).t.tolist()
            [1.0, 3.0]
        """
        return between(self, start, end)

    def replace(self, **changes: Any) -> "Path":
        """A copy with another `t`, `y`, `covariates` or `valid`."""
        increments = {"t": "dt", "y": "dy", "covariates": "dx", "valid": "valid"}
        if unknown := changes.keys() - increments.keys():
            raise TypeError(f"A path has {listing(increments)}; got {listing(sorted(unknown))}.")
        parts = {name: getattr(self, name) for name in increments} | changes
        if "t" not in changes and is_concrete(self.dt):
            # Float32 times may be tied where their steps are not.
            parts["t"] = np.r_[0.0, np.cumsum(np.nan_to_num(np.asarray(self.dt, float)))]
        ties: Any = "keep" if tied_rows(self).size or not is_concrete(self.dt, self.valid) else None
        fresh = Path(**parts, ties=ties, origin=self.origin)
        changed = [*changes, "valid", *(["covariates"] if MISSING in fresh.covariates else [])]
        changed += [increments[name] for name in changed]
        return with_fields(self, **{name: getattr(fresh, name) for name in changed})


def as_path(path: Any) -> Path:
    """One path, from a path or from a list, dict or batch of independent ones, joined by masks."""
    if isinstance(path, list | tuple | Mapping) and path:
        parts = path.items() if isinstance(path, Mapping) else enumerate(path)
        return _joined({name: as_path(part) for name, part in parts}, isinstance(path, Mapping))
    check_type("path", path, Path, "a Path, from js.Path(t, y) or js.read(...)")
    return path if path.t.ndim == 1 else _end_to_end(path)


def tied_rows(path: Path) -> np.ndarray:
    """The observations that a step of length zero leads to; none if the steps are traced."""
    if not is_concrete(path.dt, path.valid):
        return np.empty(0, int)
    tied = np.asarray(path.dt) == 0
    return np.nonzero(tied if path.valid is None else tied & np.asarray(path.valid))[-1] + 1


def refuse_batch(path: Any) -> None:
    """For a call whose result belongs to one path, so that joining a batch would surprise."""
    if isinstance(path, Path) and path.t.ndim != 1:
        raise ValueError(
            f"`path` is a batch of shape {path.t.shape[:-1]}. Map over it: "
            "js.batched(lambda path: ...)(paths)."
        )


def _end_to_end(batch: Path) -> Path:
    """As `_joined`, in a few operations however many paths there are."""
    *shape, length = batch.t.shape
    count = int(np.prod(shape))

    def stacked(x: Any) -> Any:
        return (np.asarray(x) if is_concrete(x) else x).reshape(count, *x.shape[len(shape) :])

    def join(x: Any) -> Array:
        return _on_device(stacked(x).reshape(count * length, *x.shape[len(shape) + 1 :]))

    def bridge(x: Any) -> Array:
        x = stacked(x)
        x = namespace(x).pad(x, [(0, int(axis == 1)) for axis in range(x.ndim)])
        return _on_device(x.reshape(count * length, *x.shape[2:])[:-1])

    own = stacked(np.zeros(batch.t.shape, np.int32) if batch.series is None else batch.series)
    counts = own[:, -1:] + 1
    return with_fields(
        batch,
        series=_on_device((own + counts.cumsum(0, dtype=np.int32) - counts).ravel()),
        **{name: jax.tree.map(join, getattr(batch, name)) for name in ("t", "y", "covariates")},
        **{name: jax.tree.map(bridge, getattr(batch, name)) for name in ("dt", "dy", "dx")},
        valid=bridge(np.ones(batch.dt.shape, bool) if batch.valid is None else batch.valid),
        _origin=Attachment(Origin(notes=(_SHARED.format(count),))),
    )


def _joined(named: dict[Any, Path], has_names: bool) -> Path:
    paths = list(named.values())
    shapes = {(path.y.shape[1:], tuple(sorted(path.covariates))) for path in paths}
    if len(shapes) > 1:
        raise ValueError("Paths that share a fit need the same dimension and covariates.")

    # With JAX's operations, thousands of short paths would take minutes to compile.
    arrays: Any = np if is_concrete(paths) else jnp

    def join(*parts: Array) -> Array:
        return _on_device(arrays.concatenate([arrays.asarray(part) for part in parts]))

    def bridge(*parts: Array) -> Array:
        gap = arrays.zeros((1, *parts[0].shape[1:]), parts[0].dtype)
        return join(*[piece for part in parts for piece in (gap, part)][1:])

    def gather(how: Any, name: str) -> Any:
        return jax.tree.map(how, *(getattr(path, name) for path in paths))

    def shared(name: str) -> Any:
        found = {getattr(path.origin, name) for path in paths}
        return found.pop() if len(found) == 1 else None

    origins = {name: path.origin for name, path in named.items()}
    notes = digest({name: origin.notes for name, origin in origins.items()})
    lines = [origin.lines for origin in origins.values() if origin.lines is not None]
    # Lines that repeat are of several files, and would not say where a value is.
    whole = np.concatenate(lines) if len(lines) == len(paths) else None
    columns = shared("columns") or ()
    has_names &= all(path.series is None for path in paths)
    origin = Origin(
        series=tuple(x if isinstance(x, str | int) else str(x) for x in named if has_names),
        name=shared("name") or ", ".join(columns) or None,
        unit=shared("unit"),
        notes=(_SHARED.format(len(paths)), *notes),
        lines=whole if whole is not None and len(np.unique(whole)) == len(whole) else None,
        columns=columns,
    )
    # A path that was itself joined keeps its series apart.
    parts: Any = [np.zeros(len(p.t), np.int32) if p.series is None else p.series for p in paths]
    xp: Any = np if is_concrete(parts) else jnp
    counts = xp.asarray([xp.asarray(part)[-1] + 1 for part in parts], np.int32)
    firsts = xp.repeat(counts.cumsum(dtype=np.int32) - counts, np.array([len(x) for x in parts]))
    return with_fields(
        paths[0],
        series=_on_device(xp.concatenate(parts) + firsts),
        **{name: gather(join, name) for name in ("t", "y", "covariates")},
        **{name: gather(bridge, name) for name in ("dt", "dy", "dx")},
        valid=bridge(
            *(arrays.ones(len(p.dt), bool) if p.valid is None else p.valid for p in paths)
        ),
        _origin=Attachment(origin),
    )


def _numbers(argument: str, series: Any) -> tuple[Any, np.ndarray | None]:
    """A copy as floats, with NaN for the entries that `numpy.ma` masks; and those, if any."""
    if not is_concrete(series):
        return jnp.asarray(series, float_dtype()), None
    try:
        series, masked = _unmasked(series)
        kind = _kind(series)
        if kind not in "Mmc":
            values = np.array(series, np.float64)
            return values if masked is None else np.where(masked, np.nan, values), masked
    except (TypeError, ValueError) as error:
        raise ValueError(f"`{argument}` must be an array of numbers: {error}") from None
    if kind == "c":
        raise ValueError(f"`{argument}` is complex; give its two parts as two columns.")
    raise ValueError(
        f"`{argument}` holds dates or durations. js.read(series, dt=...) turns dates to times; "
        "divide durations by a unit, such as np.timedelta64(1, 'D')."
    )


def _flags(valid: Any) -> Any:
    if not is_concrete(valid):
        return jnp.asarray(valid)
    valid, masked = _unmasked(valid, False)
    return np.array(valid) if masked is None else np.where(masked, False, valid)


def _unmasked(series: Any, blank: Any = np.nan) -> tuple[Any, np.ndarray | None]:
    """The data and the mask of a masked array, or of lists that hold some. NumPy drops the mask."""
    if type(series) is np.ndarray and series.dtype == object:
        series = series.tolist()
    if not any(map(np.ma.isMaskedArray, jax.tree.leaves(series))):
        return series, None
    masked = np.array(jax.tree.map(np.ma.getmaskarray, series))
    data = jax.tree.map(lambda x: blank if x is np.ma.masked else np.ma.getdata(x), series)
    return data, masked if masked.any() else None


def _kind(series: Any) -> str:
    """NumPy's letter for the type, but "M" if dates or durations are among other things."""
    columns = getattr(series, "dtypes", None)  # Polars would cast a frame's dates to numbers
    if isinstance(columns, list) and any(getattr(x, "is_temporal", bool)() for x in columns):
        return "M"
    array = np.asarray(series)
    for kind in set(map(type, array.flat)) if array.dtype == object else ():
        if issubclass(kind, np.datetime64 | np.timedelta64 | timedelta) or hasattr(
            kind, "strftime"
        ):
            return "M"
    return array.dtype.kind


def _on_device(array: Any) -> Array:
    # Known data stay known under a caller's jit, so that they can be checked and sliced.
    with jax.ensure_compile_time_eval():
        return jax.device_put(array) if isinstance(array, np.ndarray) else array


def _with_increments(argument: str, series: Any) -> tuple[Array, Array]:
    with np.errstate(invalid="ignore", over="ignore"):
        pair = series, series[1:] - series[:-1]
        cast = [part.astype(float_dtype(), copy=False) for part in pair]
    if is_concrete(series) and np.any(np.isinf(cast[0]) & np.isfinite(series)):
        raise ValueError(f"`{argument}` overflows float32. Add at the top: {X64_LINE}")
    return _on_device(cast[0]), _on_device(cast[1])


def _check_shapes(t: Any, y: Any, covariates: dict[str, Any], valid: Any) -> None:
    if t.ndim != 1 or len(t) < 2:
        raise ValueError(f"`t` must be a vector of at least 2 times; got shape {t.shape}.")
    if y.ndim not in (1, 2) or len(y) != len(t):
        raise ValueError(
            f"`y` must have shape ({len(t)},) or ({len(t)}, d), one row for each time; got "
            f"{y.shape}. For a batch of paths use jax.vmap(lambda y: js.Path(t, y))."
        )
    for name, series in covariates.items():
        if series.shape[:1] != t.shape:
            raise ValueError(
                f"`covariates[{name!r}]` must have {len(t)} rows; got shape {series.shape}."
            )
    if valid is not None and (valid.shape != (len(t) - 1,) or valid.dtype != bool):
        raise ValueError(
            f"`valid` must be {len(t) - 1} booleans, one for each increment; got "
            f"{valid.dtype} of shape {valid.shape}."
        )


def _check_values(t: Any, y: Any, covariates: dict[str, Any], valid: Any, origin: Origin) -> None:
    used = np.ones(len(t) - 1, bool) if valid is None else valid
    touched = np.r_[used, False] | np.r_[False, used]
    if MISSING in covariates and is_concrete(y):
        y = np.where(np.isnan(y), 0, y)
    named = {"t": t, "y": y} | {f"covariates[{name!r}]": x for name, x in covariates.items()}
    for name, series in named.items():
        if is_concrete(series):
            bad = np.flatnonzero(touched & ~np.isfinite(series).reshape(len(t), -1).all(1))
            if bad.size:
                raise ValueError(
                    f"`{name}` is not finite in {bad.size} of {len(t)} rows, first at "
                    f"{origin.locate(bad[0])}. Drop those rows, or mask their increments "
                    f"with `valid`.{_IF_MISSING if name == 'y' and y.ndim > 1 else ''}"
                )


def _check_order(t: Any, valid: Any, origin: Origin, ties: str | None) -> None:
    if not is_concrete(t):
        return
    with np.errstate(invalid="ignore"):  # a masked time may be infinite
        steps = np.diff(t) if valid is None else np.where(valid, np.diff(t), np.nan)
    if (bad := np.flatnonzero(steps < 0)).size:
        cure = "Sort the rows."
    elif not (bad := np.flatnonzero(steps == 0)).size:
        return
    elif not np.any(steps > 0):
        cure = "No time passes from the first row to the last."
    elif ties is None:
        cure = (
            'If several readings share a time, pass ties="keep" to js.Path and fit a model '
            "`with_error`. If large times were rounded, keep them in a float64 NumPy array."
        )
    else:
        return
    row = bad[0] + 1
    raise ValueError(
        f"`t` must increase, but at {origin.locate(row)} it goes from {float(t[row - 1])!r} "
        f"to {float(t[row])!r}. {cure}"
    )
