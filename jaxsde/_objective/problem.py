"""A model, a path and a likelihood, checked against each other."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from .._compiler.checks import float_dtype, is_concrete
from .._compiler.trees import PrivateModule, with_fields
from .._data.increments import Increments
from .._data.path import Path, as_path
from .._filters.stepper import Stepper
from .._likelihoods.base import Likelihood
from .._likelihoods.pairing import as_meant, check_pairing
from .._likelihoods.population.prepare import population
from .._likelihoods.power import chooses_lam
from .._model.jumps import JUMP_NAMES
from .._model.layout import Layout
from .._model.sde import SDE, check_model
from .._model.structure import Structure, state_shape, structure_of
from .._numerics.arrays import namespace
from .._numerics.special import generic_point
from .fast.interleaved import Vector
from .penalty import Penalty
from .plain import Terms
from .scaled import Form, Scaled
from .spec import Options, Spec

_DEFAULTS = Options()


class Problem(PrivateModule):
    """What every parametric estimator starts from. `theta` is the vector of free parameters."""

    stepper: Stepper
    path: Path
    likelihood: Likelihood
    fixed: dict[str, Array]
    init: dict[str, Array]
    layout: Layout
    options: Options = eqx.field(static=True, default=_DEFAULTS)
    fell_back: bool = eqx.field(static=True, default=False)  # to the plain objective, unasked

    @classmethod
    def build(
        cls,
        model: SDE,
        path: Any,
        likelihood: Likelihood,
        init: PyTree = None,
        fixed: Mapping[str, Any] | None = None,
        options: Options = _DEFAULTS,
        *,
        allow_auto: bool = False,
    ) -> "Problem":
        check_model(model, likelihood)
        path = as_path(path)
        check_pairing(model, likelihood := as_meant(model, likelihood), path)
        if chooses_lam(likelihood) and not allow_auto:
            raise ValueError('Only a plain `fit` can choose lam="auto". Here, give a number.')
        model, likelihood = population(model, path, likelihood)
        options = options._replace(plain=True) if model.random else options
        layout = Layout.of(model, init)
        held = layout.by_name("fixed", {} if fixed is None else fixed, flat=True)
        layout = layout.fixing(held)
        if not len(layout.free):
            raise ValueError("No parameter is left to estimate; `loglik` gives the value there.")
        start = {} if init is None else layout.by_name("init", init)
        start = {name: value for name, value in start.items() if name not in held}
        if init is not None and model.start is None:
            added = (model.hidden.own if model.hidden else ()) + JUMP_NAMES * model.has_jumps
            added += model.random.added if model.random else ()
            layout.require("init", dict.fromkeys(added) | start)
        _check_in_box(layout, start)
        model.check_data(path, init)
        _check_informative(path, len(layout.free))
        problem = cls(
            Stepper(model), path, likelihood, layout.merged({}, held), start, layout, options
        )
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
        return self.model.scheme != "moments" or (
            self.path.y.ndim == 1 and self.structure.is_linear
        )

    @property
    def size(self) -> int:
        return len(self.layout.free)

    @property
    def rows(self) -> Increments:
        return self.stepper.rows(self.path)

    @property
    def is_local(self) -> bool:
        """Whether each term needs its own row alone, so that rows may be thinned or reordered."""
        return self.likelihood.is_local and self.stepper.filter.is_local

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

    def scaled(self, penalty: Penalty | None = None) -> Scaled:
        fast, local, masked = not self.options.plain, self.is_local, self.path.valid is not None
        sequential = fast and self.likelihood.is_local and not local
        loops = local and not self.is_loop_free
        interpolates = fast and loops and self.path.y.ndim == 1 and self.structure.is_autonomous
        form = Form(fast, local, local and not loops, masked, sequential, interpolates)
        terms = Terms(self.stepper, self.likelihood, self.layout, self.fixed, penalty)
        return Scaled.build(terms, self.rows, form)

    def without_data(self) -> "Problem":
        """With one row in their place, so that code which takes it compiles once for any length."""
        path = jax.tree.map(lambda column: column[:1], with_fields(self.path, valid=None))
        return with_fields(self, path=path, init={}, options=_DEFAULTS)

    def example_row(self) -> tuple[Any, Any, Any]:
        """Zeros shaped like the time, state and covariates that the coefficients take."""
        t, y, x = jax.tree.map(
            lambda column: np.zeros(column.shape[1:], column.dtype),
            (self.path.t, self.path.y, self.path.covariates),
        )
        return t, np.zeros(state_shape(self.model, self.path), y.dtype), x

    @property
    def structure(self) -> Structure:
        return structure_of(self.model, self.layout, self.path)

    def roles(self) -> tuple[np.ndarray, np.ndarray]:
        """The free parameters of the diffusion or an error; and the others that are levels."""
        if self.stepper.lattice:  # a part of the rows says too little of a hidden state's scale
            return np.zeros(self.size, bool), np.zeros(self.size, bool)
        found, layout = self.structure, self.layout
        scales, levels = (
            layout.spread(entry in labels for entry in layout.entries)[layout.free]
            for labels in (found.diffusion | found.error, found.levels & found.drift)
        )
        return scales, levels & ~scales

    def plainly(self) -> "Problem":
        """The same problem, once its fast objective has failed the check."""
        return with_fields(self, options=self.options._replace(plain=True), fell_back=True)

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
            self,
            likelihood=with_fields(self.likelihood, lam=namespace(lam).asarray(lam, float_dtype())),
        )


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
