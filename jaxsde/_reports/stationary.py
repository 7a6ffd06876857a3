"""The plots of a fitted potential and stationary density."""

from typing import Any

import numpy as np

from .._diagnostics.stationary import landscape
from .._inference.result import Fit
from .._objective.problem import Problem
from .axes import MAIN, MUTED, one_panel, wrapped


def plot_potential(fit: Fit, problem: Problem, ax: Any) -> Any:
    found = landscape(problem.model, problem.path, fit)
    figure, ax = one_panel(ax)
    ax.plot(found.states, found.potential, color=MAIN, label="fitted potential, −∫ drift")
    if np.isfinite(margin := 1.96 * found.potential_stderr).any():
        band = found.potential - margin, found.potential + margin
        style = {"color": MAIN, "alpha": 0.18, "linewidth": 0}
        ax.fill_between(found.states, *band, label="95% pointwise band", **style)
    ax.set(xlabel=_state(problem), ylabel="height above the lowest point")
    ax.legend(frameon=False)
    return figure


def plot_density(fit: Fit, problem: Problem, ax: Any) -> Any:
    if problem.spec.is_heavy_tailed or problem.spec.has_jumps:
        raise ValueError("The stationary density is that of a diffusion; this fit has jumps.")
    path, found = problem.path, landscape(problem.model, problem.path, fit)
    figure, ax = one_panel(ax)
    used = np.asarray(path.mask)
    y, steps = np.asarray(path.y)[:-1][used], np.asarray(path.dt)[used]
    bins = int(np.clip(len(y) ** 0.5, 10, 60))
    ax.hist(y, bins, weights=steps, density=True, color=MUTED, alpha=0.4, label="time spent there")
    if found.density is None:
        ax.set_title("The fitted model has no stationary density", fontsize="medium")
    else:
        ax.plot(found.states, found.density, color=MAIN, label="fitted stationary density")
    ax.set(xlabel=_state(problem), ylabel="density")
    ax.legend(frameon=False)
    return figure


def _state(problem: Problem) -> str:
    return wrapped(problem.path.origin.name or "state", 80)
