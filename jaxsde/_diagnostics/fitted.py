"""An estimate with the model and the data on which it is to be judged."""

from collections.abc import Sequence
from typing import Any

from jaxtyping import PyTree

from .._compiler.checks import listing
from .._compiler.trees import PrivateModule, with_fields
from .._data.path import Path, as_path
from .._filters.stepper import Stepper
from .._inference.result import Estimate, check_estimate
from .._likelihoods.base import Likelihood
from .._likelihoods.cauchy import Cauchy
from .._likelihoods.elerian import Elerian
from .._likelihoods.exact import Exact
from .._likelihoods.gaussian import GAUSSIAN
from .._likelihoods.holder import Holder
from .._likelihoods.mixture import PoissonMixture
from .._likelihoods.pairing import check_scheme
from .._likelihoods.student import Student
from .._model.layout import Layout
from .._model.sde import SCHEME_NAMES, SDE, check_model
from .._model.structure import Structure, structure_of
from .._objective.spec import Spec
from .own_values import with_own_values


class Fitted(PrivateModule):
    """What the checks of a fit start from. The path need not be the one that was fitted."""

    spec: Spec
    stepper: Stepper
    path: Path
    fit: Estimate

    @classmethod
    def of(cls, model: SDE, path: Path | Sequence[Path], fit: Estimate) -> "Fitted":
        """From a user's arguments."""
        path = checked_path(model, path, fit)
        return cls.on(spec_of(fit, model), path, fit)

    @classmethod
    def on(cls, spec: Spec, path: Path, fit: Estimate) -> "Fitted":
        if spec.model.random is not None:
            spec, path = with_own_values(spec, path, fit)
        model = spec.model
        if spec.scheme != model.scheme and spec.scheme in SCHEME_NAMES:
            model = model.with_scheme(spec.scheme)
        params = None if model.hidden is None else fit.layout.unpack(fit.theta)
        return cls(spec, Stepper.on(model, path, params, spec.likelihood.gates), path, fit)

    @property
    def params(self) -> PyTree:
        return self.fit.layout.unpack(self.fit.theta)

    @property
    def structure(self) -> Structure:
        return structure_of(self.spec.model, self.fit.layout, self.path)


def checked_path(model: SDE, path: Path | Sequence[Path], fit: Estimate) -> Path:
    """The one path, once it is known that the three belong together."""
    check_model(model)
    check_estimate(fit)
    known = {entry.name for entry in fit.layout.entries}
    if missing := [name for name in model.names if name not in known]:
        raise ValueError(f"`fit` is of another model: it has no {listing(missing)}.")
    if model.random is None and getattr(fit, "_effects", None) and not hasattr(fit, "choices"):
        raise ValueError("`fit` is of a population. Pass the model `with_random` that was fitted.")
    path = as_path(path)
    model.check_data(path)
    check_scheme(model, path)
    return path


def spec_of(fit: Estimate, model: SDE) -> Spec:
    """That of the fit, for a model that may have been given without its scheme or its jumps."""
    if (problem := fit.context) is None:
        return restored_spec(fit, model)
    own = problem.model
    if hasattr(fit, "choices") and own.drift is model.drift:
        return problem.spec  # `autofit` may have added an observation too
    return with_fields(problem.spec, model=_completed(model, own.scheme, own.has_jumps))


def restored_spec(result: Any, model: Any = None) -> Spec:
    """As nearly as the `family` and `scheme` of an estimate or of `Diagnostics` tell it.

    Only they are left after `jit` or `load`. The likelihood is one that treats residuals alike.
    """
    settings, family = getattr(result, "settings", {}), result.family
    likelihood: Likelihood
    if family == "robust":
        likelihood = with_fields(Holder("auto"), lam=settings.get("lam"))  # type: ignore[call-arg]
    else:
        tails = {"Cauchy": Cauchy, "Student": Student, "Poisson": PoissonMixture}
        kind: Any = tails.get(family) or {"exact": Exact, "milstein": Elerian}.get(result.scheme)
        likelihood = GAUSSIAN if kind is None else kind()
    return Spec(model and _completed(model, result.scheme, family == "Poisson"), likelihood, {})


def _completed(model: SDE, scheme: str, has_jumps: bool) -> SDE:
    if model.scheme == "euler" and scheme in SCHEME_NAMES:
        model = model.with_scheme(scheme)
    return model.with_jumps() if has_jumps else model


def scheme_of(spec: Spec, layout: Layout, path: Path) -> str:
    """The law by which the residuals are made; "exact" if no step is too long for it."""
    if spec.scheme not in ("moments", "shoji-ozaki"):
        return spec.scheme
    structure = structure_of(spec.model, layout, path)
    is_exact = structure.is_affine if spec.scheme == "moments" else structure.is_linear
    return "exact" if is_exact else spec.scheme
