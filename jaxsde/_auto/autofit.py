"""One call that needs no tuning."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from jaxtyping import PyTree

from .._compiler.checks import is_concrete
from .._data.host import announce
from .._data.path import Path, as_path
from .._estimation.fit import fit_quietly
from .._inference.result import Fit
from .._model.sde import SDE, check_model
from .._model.status import Status
from .._reports.findings import review
from .plan import Plan
from .result import AutoFit
from .trials import trials


def autofit(
    model: SDE,
    path: Path | Sequence[Path],
    *,
    init: PyTree = None,
    fixed: Mapping[str, Any] | None = None,
) -> AutoFit:
    """Fit the model, check the fit, and cure what would spoil its intervals.

    It starts from the plain `fit`, and adds one cure at a time: the moment scheme for long steps,
    `Holder` or `with_jumps` for outliers, `with_error` for noise, an averaged `Observation`,
    `with_random` or `cov="series"` for series that differ, and `cov="hac"` for clustered
    volatility. The summary says what was chosen and why, and gives the call that repeats it. What
    is left uncured gets a warning. The intervals take the choice as given. What the model already
    has is kept, so pass `model.with_error()` to guard against an error that is too weak to detect.

    Args:
        init: A start, as for `fit`; so is `fixed`.

    Example:
        >>> t, model = np.linspace(0, 1, 1001), js.models.brownian()
        >>> clean = js.simulate(model, {"mu": 0, "sigma": 1}, t, 0.0, key=jax.random.key(0))
        >>> fit = js.autofit(model, js.add_spikes(clean, 0.01, 5.0, key=jax.random.key(1)))
        >>> round(float(fit.params["sigma"]), 1), "js.Holder" in fit.call
        (1.0, True)
    """
    check_model(model)
    if not is_concrete(model, path := as_path(path), init, fixed):
        raise ValueError(
            "`autofit` is for known data, since its choices change the model. Under jit, vmap or "
            "grad, use the call that it prints for one typical path."
        )
    given = {k: x for k, x in {"init": init, "fixed": fixed or None}.items() if x is not None}

    def fitted(plan: Plan) -> Fit:
        return fit_quietly(plan.model(model), path, plan.likelihood, **plan.options(given))

    plan, tried, choices = Plan(), set(), []
    best = fitted(plan)
    while (found := review(best)) and (
        trial := next((x for x in trials(plan, best, found) if x.name not in tried), None)
    ):
        tried.add(trial.name)
        try:
            new = fitted(trial.plan)
            status, its = Status(new.status.item()), review(new)
            fault = f"the fit ended as {status.label!r}" if status.failed else ""
            if not fault and not (its and trial.works(new, its)):
                fault = trial.fault
            if not fault and trial.rival and fitted(trial.rival).aic < new.aic:
                fault = trial.fault
        except ValueError as error:
            fault = str(error).rstrip(".")
        if fault:
            choices.append(f"Tried {trial.choice}, since {trial.reason}; but {fault}.")
            continue
        choices.append(f"Chose {trial.choice}, since {trial.reason}.")
        best, plan = new, trial.plan
        if plan.lam == "auto":
            plan = plan._replace(lam=round(new.settings["lam"].item(), 3))
    result = AutoFit(
        **{field.name: getattr(best, field.name) for field in dataclasses.fields(Fit)},
        choices=tuple(choices),
        call=plan.call(given),
    )
    announce(result)
    return result
