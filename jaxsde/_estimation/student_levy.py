"""Regression and Markov models driven by the Student-Lévy process."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from .._compiler.checks import check_between, check_choice, is_concrete
from .._compiler.hosted import hosted, offloaded, xp
from .._compiler.settings import own_settings
from .._compiler.trees import with_fields
from .._data.increments import Increments, masked_mean
from .._data.path import Path, as_path
from .._data.pieces import row_by_row
from .._filters.stepper import Stepper
from .._inference.covariance import COVARIANCES
from .._inference.result import Fit
from .._levy.exponent import NU_RANGE
from .._levy.steps import as_period
from .._likelihoods.cauchy import Cauchy
from .._likelihoods.exact_student import ExactStudent
from .._likelihoods.student import Student
from .._model.boxes import Entry
from .._model.random import refuse_population
from .._model.sde import SDE, check_model
from .._model.status import FAILED, Status, first_status
from .._objective.problem import Problem
from .._objective.spec import Options
from .conclude import deliver
from .maximum import maximum_fit
from .regression import as_regression

_NU_START = 3.0


@own_settings
def fit_student_levy(
    path: Path,
    *,
    model: SDE | None = None,
    first: float | None = None,
    period: ArrayLike = 1.0,
    method: str = "two-step",
    init: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    cov: str = "model",
) -> Fit:
    """Fit `Y = μ·X + σ J`, with `X` the path's covariates and `J` a Student-Lévy process.

    "two-step" is the estimator of Masuda, Mercuri and Uehara: `Cauchy` gives μ and σ, and then
    `Student(period)` gives ν. The variance of ν, `4/(T (ψ₁(ν/2) − ψ₁((ν+1)/2)))` over `T`
    periods, gains a term for the error of the first step. Its σ is biased at coarse steps.
    "exact" maximises the exact likelihood of all increments; it needs even steps and 64-bit mode.
    The parameters are the covariates' names, `sigma` and `nu`.

    Args:
        model: A scalar model `dY = b dt + σ dJ` to fit in place of the regression. `nu` is added
            to its parameters, with bounds (0.5, 50), unless it is one already.
        first: The length of time, from the start, that the first step uses; by default, all.
        period: The time over which `J` has a t law; a multiple of the step.
        init: A start, as for `fit`; so are `fixed` and `cov`.

    Example:
        >>> t, key = np.linspace(0, 50, 2501), jax.random.key(0)
        >>> noise = js.simulate(js.SDE(None, lambda t, y, p: 3.0), None, t, 0.0, key=key,
        ...                     noise=js.StudentNoise(3.0))
        >>> path = js.Path(t, 5 * np.cos(5 * t) + noise.y, {"x": np.cos(5 * t)})
        >>> round(float(js.fit_student_levy(path, first=15).params["x"]))
        5
    """
    check_choice("method", method, ("two-step", "exact"))
    check_choice("cov", cov, COVARIANCES)
    path, period = as_path(path), as_period(period)
    if path.y.ndim > 1:
        raise ValueError(f"`path.y` must be one series; got shape {path.y.shape}.")
    if model is None:
        model, path = as_regression(path)
    model = _with_nu(model, method)
    if init is not None:
        init = {"nu": np.clip(_NU_START, *(model.bounds or {})["nu"]), **init}
    likelihood = Student(period).on_grid_of(path) if method == "two-step" else ExactStudent(period)
    problem = Problem.build(model, path, likelihood, init, fixed, Options(cov))
    window = _window(path, first)
    Problem.build(model, window, Cauchy(), init, fixed)
    if method == "two-step" and "nu" in problem.fixed:
        problem = with_fields(problem, likelihood=Cauchy())  # there is no second step
    estimator = _two_step if method == "two-step" else _exact
    return deliver(lambda own: estimator(own, window, cov), problem)


def _with_nu(model: SDE, method: str) -> SDE:
    check_model(model)
    refuse_population(model, "`fit_student_levy`")
    if model.entries is None or model.bounds is None:
        raise ValueError("`model` needs `bounds`, which name its parameters.")
    if "nu" not in model.names:
        return with_fields(model, entries=(*model.entries, Entry("nu", (), *NU_RANGE)))
    low, high = model.bounds["nu"]
    if method == "exact" and not NU_RANGE[0] <= low < high <= NU_RANGE[1]:
        raise ValueError(f"The exact law needs bounds for `nu` within {NU_RANGE}.")
    return model


def _window(path: Path, first: float | None) -> Path:
    """The increments that end within `first` of the start: a slice, or a mask if traced."""
    if first is None:
        return path
    check_between("first", first, 0)
    if not is_concrete(path.dt, first):
        elapsed = jnp.cumsum(jax.lax.optimization_barrier(path.dt))
        return with_fields(path, valid=path.mask & (elapsed - path.dt / 2 <= first))
    steps = np.asarray(path.dt, float)
    if first > steps.sum() + steps[-1] / 2:
        raise ValueError(f"`first` is {first:g}, longer than the data ({steps.sum():g}).")
    count = np.count_nonzero(np.cumsum(steps) - steps / 2 <= first)
    if count < 2:
        raise ValueError(f"`first` is {first:g}, which holds {count} increments: too few.")
    return jax.tree.map(lambda column: column[: len(column) - len(steps) + count], path)


def _first_step(problem: Problem, window: Path, cov: str) -> Fit:
    nu = problem.fixed.get("nu", xp.asarray(_NU_START))
    return maximum_fit(
        with_fields(problem, path=window, likelihood=Cauchy()).holding({"nu": nu}), cov
    )


def _started(problem: Problem, first: Fit) -> Problem:
    return problem.starting_at(first.theta[problem.layout.free])


def _either_status(first: Fit, second: Fit) -> Array:
    """The first step's failure is the cause of whatever follows it."""
    return first_status(
        (xp.asarray(FAILED)[first.status], first.status),
        (~second.converged, second.status),
        (True, first.status),
    )


def _has_light_increments(problem: Problem, found: Fit) -> ArrayLike:
    """Whether their excess kurtosis is under half of `6/((ν − 4) h)` at the largest ν.

    On Brownian noise the two-step ν does not run to its bound, but settles near `0.37/h`.
    """
    rows, params = problem.rows, found.params
    z = _residuals(rows, problem.stepper, params)
    kurtosis = masked_mean(z**4, rows.valid) / masked_mean(z**2, rows.valid) ** 2 - 3
    step = masked_mean(rows.h, rows.valid) / found.settings["period"]
    return kurtosis * step * (NU_RANGE[1] - 4) < 3


@row_by_row
def _residuals(rows: Increments, stepper: Stepper, params: Any) -> Array:
    return stepper.map(lambda step: step.z, params, rows)


@hosted
def _exact(problem: Problem, window: Path, cov: str) -> Fit:
    first = _first_step(problem, window, "hessian")
    found = maximum_fit(_started(problem, first), cov)
    status = xp.where(first.status == Status.COLLAPSED, first.status, found.status)
    return with_fields(found, status=status, method="exact")


@hosted
def _two_step(problem: Problem, window: Path, cov: str) -> Fit:
    first, layout = _first_step(problem, window, cov), problem.layout
    if "nu" in problem.fixed:
        return first
    others = {k: v for k, v in layout.split(first.theta).items() if k != "nu"}
    second = maximum_fit(_started(problem, first).holding(others), cov)
    assert first.cov is not None and second.cov is not None and second.information is not None

    # ν inherits the first step's error through the slope of its score (Murphy and Topel, 1985).
    is_nu = xp.array([name == "nu" for name in layout.names], float)
    cross = _nu_score_slopes(problem, second.theta, second.params["nu"])
    carry = xp.eye(len(is_nu)) + xp.outer(is_nu, cross / second.information[0, 0])
    unknown = xp.where(xp.isinf(first.cov), first.cov, 0)
    joint = carry @ xp.where(xp.isinf(first.cov), 0, first.cov) @ carry.T + unknown + second.cov
    status = _either_status(first, second)
    light = (status == Status.CONVERGED) & _has_light_increments(problem, second)
    return with_fields(
        second,
        layout=layout,
        cov=joint,
        status=xp.where(light, xp.int32(Status.LIGHT_TAILS), status),
        information=None,
        outer=None,
        dof=first.dof + second.dof,
        method="two-step",
    )


@offloaded
def _nu_score_slopes(problem: Problem, theta: Array, nu: Array) -> Array:
    """The derivative of ν's score in each other parameter, and zero in ν's own place."""

    def objective(theta: Array, nu: Array) -> Array:
        params = problem.layout.unpack(theta) | {"nu": nu}
        terms = problem.likelihood.terms_of(problem.stepper, params, problem.rows)
        return xp.where(problem.likelihood.counted_terms(problem.rows), terms, 0).sum()

    return jax.jvp(lambda nu: jax.grad(objective)(theta, nu), (nu,), (xp.ones_like(nu),))[1]
