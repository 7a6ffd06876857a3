"""What it takes to repeat a fit."""

from .._inference.result import Fit
from .._likelihoods.power import chooses_lam
from .._model.status import Status
from .._objective.problem import Problem


def problem_to_refit(fit: Fit, what: str) -> Problem:
    """The fit's own problem, at its λ and started at its estimate."""
    if (problem := fit.context) is None:
        raise ValueError(
            f"{what} fits again, so it needs one fit that still knows its data. A batch does "
            "not, nor does a fit after `jit` or `load`. Of many fits, take one: fits[0]."
        )
    if fit.information is None or fit.method == "bias-corrected":
        raise ValueError(f"{what} needs a maximum by js.fit; this fit's method is {fit.method!r}.")
    if (status := Status(fit.status.item())).failed:
        raise ValueError(f"{what} needs a fit that succeeded. {status.message}")
    if chooses_lam(problem.likelihood):
        problem = problem.at_lam(fit.settings["lam"])
    return problem.starting_at(fit.theta[fit.layout.free])
