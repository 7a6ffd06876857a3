"""A model, a path and a likelihood, checked against each other."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from .._compiler.checks import is_concrete, written_in_jax
from .._compiler.dependence import depends_on, sources
from .._compiler.hosted import offloaded, on_host, xp
from .._compiler.trees import with_fields
from .._data.increments import Increments
from .._data.path import Path, as_path
from .._data.pieces import padded, whole
from .._estimation.starts.hidden import hidden_start
from .._filters.stepper import Stepper
from .._likelihoods.base import Likelihood
from .._likelihoods.pairing import as_meant, check_pairing
from .._likelihoods.power import chooses_lam
from .._model.jumps import JUMP_NAMES, jump_guess
from .._model.layout import Layout
from .._model.sde import SDE, Scalar, check_model
from .._model.structure import Structure
from .._numerics.special import generic_point
from .fast.chunked import Sheets, deal_sheets
from .fast.interleaved import Derivatives, Objective, Vector, block_count, deal
from .spec import Options, Spec

_SAMPLE = 300  # the fewest rows on which a likelihood is normalised; the most is twice that


class Scaled(NamedTuple):
    """An objective of order 1 in any units, and the way back to the likelihood's own values."""

    objective: Objective | Sheets
    likelihood: Likelihood
    factor: Scalar
    shift: Scalar

    def restore(self, moments: Derivatives) -> Derivatives:
        gradient, information, outer = (self.factor * part for part in moments[1:])
        value = self.restore_value(moments.value)
        return Derivatives(value, gradient, information, self.factor * outer)

    def restore_value(self, value: Scalar) -> Scalar:
        return self.factor * value + self.shift * self.objective.terms_counted


class Problem(eqx.Module):
    """What every parametric estimator starts from. `theta` is the vector of free parameters."""

    stepper: Stepper
    path: Path
    likelihood: Likelihood
    fixed: dict[str, Array]
    init: dict[str, Array]
    layout: Layout
    options: Options = eqx.field(static=True, default=Options())

    @classmethod
    def build(
        cls,
        model: SDE,
        path: Any,
        likelihood: Likelihood,
        init: PyTree = None,
        fixed: Mapping[str, Any] | None = None,
        *,
        allow_auto: bool = False,
    ) -> "Problem":
        check_model(model)
        path = as_path(path)
        check_pairing(model, likelihood := as_meant(model, likelihood), path)
        if chooses_lam(likelihood) and not allow_auto:
            raise ValueError('Only a plain `fit` can choose lam="auto". Here, give a number.')
        layout = Layout.of(model, init)
        held = layout.by_name("fixed", {} if fixed is None else fixed, flat=True)
        layout = layout.fixing(held)
        if not len(layout.free):
            raise ValueError("No parameter is left to estimate; `loglik` gives the value there.")
        start = {} if init is None else layout.by_name("init", init)
        start = {name: value for name, value in start.items() if name not in held}
        if init is not None and model.start is None:
            added = model.hidden.own if model.hidden else JUMP_NAMES * model.has_jumps
            layout.require("init", dict.fromkeys(added) | start)
        _check_in_box(layout, start)
        model.check_data(path)
        _check_informative(path, len(layout.free))
        problem = cls(Stepper(model), path, likelihood, layout.merged({}, held), start, layout)
        example = None if model.hidden is None else problem.generic_params()
        stepper = Stepper.on(model, path, example, likelihood.gates, optimising=True)
        return with_fields(problem, stepper=stepper)

    @property
    def model(self) -> SDE:
        return self.stepper.model

    @property
    def spec(self) -> Spec:
        return Spec(self.model, self.likelihood, self.fixed, self.options)

    @property
    def is_loop_free(self) -> bool:
        if self.model.scheme != "moments":
            return True
        _, y, x = self.example_row()
        return not y.ndim and Structure.of(self.model, self.generic_params(), y, x).is_linear

    @property
    def size(self) -> int:
        return len(self.layout.free)

    @property
    def rows(self) -> Increments:
        return self.stepper.rows(self.path)

    @property
    def is_local(self) -> bool:
        """Whether each term needs its own row alone, so that the rows may be thinned or dealt."""
        return self.likelihood.traits.local and self.stepper.filter.is_local

    def generic_values(self) -> dict[str, Any]:
        """Parameters with no special values but the fixed ones, for reading the model's form."""
        point, (low, high) = generic_point((self.size,)), self.layout.box
        with np.errstate(invalid="ignore"):
            width = np.minimum(high - low, 1)
            inside = np.where(point < low, low + point * width, high - point * width)
        return self.layout.fill(np.where((low < point) & (point < high), point, inside), self.fixed)

    def generic_params(self) -> PyTree:
        return self.layout.assemble(self.generic_values())

    def params(self, theta: Vector) -> PyTree:
        return self.layout.assemble(self.layout.fill(theta, self.fixed))

    def full(self, theta: Vector) -> Vector:
        """`theta` with the fixed parameters in their places."""
        return self.layout.pack(self.layout.fill(theta, self.fixed))

    def start(self) -> Vector | None:
        """The user's start, completed by the model's own; None if neither gives one."""
        own: dict[str, Any] = {}
        if any(entry.name not in self.init for entry in self.layout.estimated):
            with written_in_jax("start"):
                found = self._guess()
            if found is None:
                return None
            own = found
            if self.model.has_jumps:
                own = jump_guess(self.model, self.layout.merged(own, self.init), self.path) | own
            self.layout.require("start", own | self.init)
        values = self.layout.merged(own, self.init)
        return xp.clip(self.layout.pack(values, free_only=True), *self.layout.box)

    def _guess(self) -> dict[str, Any] | None:
        if self.model.hidden is not None:
            return offloaded(hidden_start)(self)
        return None if self.model.start is None else offloaded(self.model.start)(self.path)

    def scaled(self, wrap: Callable[..., Any] | None = None) -> Scaled:
        """The objective; `wrap` may alter its function of `(theta, block)`, in traced code."""
        rows, local = self.rows, self.is_local
        sample = jax.tree.map(lambda x: x[:: max(1, len(x) // _SAMPLE) | 1], rows)
        if not on_host():
            blocks = deal(rows, block_count(len(rows.h)) if local else 1)
            return self._scaled_on(blocks, sample, wrap)
        sheets, count = deal_sheets(rows) if local else ([deal(whole(rows), 1)], 1)
        bare, sample = self.without_data(), padded(sample, 2 * _SAMPLE)
        parts = [_scaled_sheet(bare, sheet, sample, None) for sheet in sheets]
        objectives: Any = [part.objective for part in parts]
        joined = Sheets(objectives, count, sum(part.terms_counted for part in objectives))
        return Scaled(joined, *jax.device_get(parts[0][1:]))

    def _scaled_on(self, blocks: Increments, sample: Increments, wrap: Any) -> Scaled:
        likelihood, factor, shift = self.likelihood.normalised_on(sample)

        def terms(theta: Vector, block: Increments) -> Array:
            return likelihood.terms_of(self.stepper, self.params(theta), block)

        def outliers(theta: Vector, block: Increments) -> Array:
            return self.stepper.map(likelihood.is_outlying, self.params(theta), block)

        objective = Objective.build(
            terms if wrap is None else wrap(terms, factor),
            self.size,
            blocks,
            likelihood.counted_terms,
            outliers if likelihood.can_collapse else None,
            plain=self.is_local and self.is_loop_free,
        )
        return Scaled(objective, likelihood, factor, shift)

    def without_data(self) -> "Problem":
        """For offloaded code, so that it compiles once for any length: one row stands in."""
        if not on_host():
            return self
        path = jax.tree.map(lambda column: column[:1], with_fields(self.path, valid=None))
        return with_fields(self, path=path, init={}, options=Options())

    def example_row(self) -> tuple[Any, Any, Any]:
        """Zeros shaped like the time, state and covariates that the coefficients take."""
        t, y, x = jax.tree.map(
            lambda column: np.zeros(column.shape[1:], column.dtype),
            (self.path.t, self.path.y, self.path.covariates),
        )
        hidden = self.model.hidden
        return t, y if hidden is None else np.zeros(hidden.state_shape(y.shape), y.dtype), x

    def in_diffusion(self) -> list[bool]:
        """For each entry of the layout, whether the diffusion or an error depends on it."""
        entries, (t, y, x) = self.layout.entries, self.example_row()

        def diffusion(*values: Array) -> Array:
            params = self.layout.assemble({e.name: v for e, v in zip(entries, values, strict=True)})
            root = self.model.coefficients(t, y, params, x)[1]
            if (hidden := self.model.hidden) is None:
                return root
            return root.sum() + hidden.observation.root(t, y, params, x, self.path.y[0]).sum()

        zeros = {entry.name: np.zeros(entry.shape, t.dtype) for entry in entries}
        (found,) = sources(lambda *values: [diffusion(*values)], zeros)
        return [entry.name in found for entry in entries]

    @property
    def scales(self) -> np.ndarray:
        """Which free parameters enter the diffusion or an error."""
        return self.layout.spread(self.in_diffusion())[self.layout.free]

    @property
    def levels(self) -> np.ndarray:
        """Which of the others shift the drift alike at every state, as a reversion's mean does."""
        layout, row = self.layout, self.example_row()

        def slopes(row: tuple) -> list[Array]:
            def drift(values: dict[str, Array]) -> Array:
                t, y, x = row
                return self.model.coefficients(t, y, layout.assemble(values), x)[0].sum()

            found = jax.grad(drift)(
                {e.name: np.zeros(e.shape, row[0].dtype) for e in layout.entries}
            )
            return [found[entry.name] for entry in layout.entries]

        return ~self.scales & ~layout.spread(depends_on(slopes, row))[layout.free]

    def starting_at(self, theta: Vector) -> "Problem":
        values = self.layout.fill(theta, self.fixed)
        return with_fields(self, init={e.name: values[e.name] for e in self.layout.estimated})

    def holding(self, values: Mapping[str, Array]) -> "Problem":
        """The same problem with more parameters fixed."""
        init = {name: value for name, value in self.init.items() if name not in values}
        fixed, layout = self.layout.merged(self.fixed, values), self.layout.fixing(values)
        return with_fields(self, fixed=fixed, init=init, layout=layout)

    def at_lam(self, lam: ArrayLike) -> "Problem":
        return with_fields(
            self, likelihood=with_fields(self.likelihood, lam=xp.asarray(lam, float))
        )


_scaled_sheet = offloaded(Problem._scaled_on, fetch=False)


def _check_in_box(layout: Layout, start: dict[str, Any]) -> None:
    for name, value in start.items():
        entry, index = layout.locate("init", name)
        low, high, held, names = (
            np.reshape(x, entry.shape)[index] for x in (*entry.box, entry.held, entry.names)
        )
        if is_concrete(value) and (outside := ((value < low) | (value > high)) & ~held).any():
            name, value, low, high = (np.asarray(x)[outside][0] for x in (names, value, low, high))
            raise ValueError(
                f"`init[{str(name)!r}]` is {value}, outside its bounds ({low:g}, {high:g})."
            )


def _check_informative(path: Path, parameters: int) -> None:
    if not is_concrete(path.dy, path.valid):
        return
    dy = np.asarray(path.dy)[slice(None) if path.valid is None else np.asarray(path.valid)]
    if dy.size == 0 or dy.size < parameters <= 100:
        raise ValueError(f"{len(dy)} increments are too few to estimate {parameters} parameters.")
    if not dy.any(0).all():
        raise ValueError("The series is constant, so there is nothing to estimate.")
