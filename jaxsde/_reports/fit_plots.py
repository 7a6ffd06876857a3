"""The plots of a fit."""

from typing import Any

import jax
import numpy as np

from .._compiler.checks import check_choice
from .._compiler.hosted import hosted
from .._data.host import plot
from .._diagnostics.diagnose import diagnose
from .._estimation.auto_lam import along_lam
from .._inference.result import Fit
from .._likelihoods.power import PowerLikelihood
from .._objective.problem import Problem
from .._optimisation.maximise import MAX_STEPS
from .axes import ALERT, MAIN, MOST_PANELS, grid_of, literal, usual_range
from .estimate import spread
from .plain import require_single
from .stationary import plot_density, plot_potential

_LAMS = np.linspace(0, 1, 21)
_sweep = hosted(along_lam)


@plot.register
def _plot(fit: Fit, *, kind: str | None = None, ax: Any = None) -> Any:
    kind = kind or ("estimates" if fit.context is None else "residuals")
    check_choice("kind", kind, ("residuals", "lam", "estimates", "potential", "density"))
    if ax is not None and kind not in ("potential", "density"):
        raise ValueError(f"kind={kind!r} has several panels, so it takes no `ax`.")
    if kind == "estimates":
        return _estimates(fit)
    require_single(fit)
    if (problem := fit.context) is None:
        raise ValueError(
            "This fit no longer knows its data, as after `jit` or `load`. Use "
            "js.diagnose(model, path, fit).plot(), or fit again outside `jit`."
        )
    if kind in ("potential", "density"):
        return (plot_potential if kind == "potential" else plot_density)(fit, problem, ax)
    return (
        _along_lam(fit, problem)
        if kind == "lam"
        else plot(diagnose(problem.model, problem.path, fit))
    )


def _estimates(fit: Fit) -> Any:
    """Intervals for one fit, and histograms for a batch."""
    free = fit.layout.free[:MOST_PANELS]
    figure, axes = grid_of(len(free), height=2.6 if fit.status.ndim else 1.2)
    for ax, index in zip(axes, free, strict=True):
        values = np.asarray(fit.theta)[..., index].ravel()
        if fit.status.ndim:
            ax.hist(values[np.isfinite(values)], 30, color=MAIN, alpha=0.7)
        else:
            ax.errorbar(values, [0], xerr=1.96 * spread(fit)[index], fmt="o", color=MAIN, capsize=4)
        ax.set(xlabel=literal(fit.names[index]), yticks=[])
    return figure


def _along_lam(fit: Fit, problem: Problem) -> Any:
    """Estimates and 95% intervals, at each λ that has a regular maximum."""
    free = fit.layout.free
    if not isinstance(problem.likelihood, PowerLikelihood):
        raise ValueError('kind="lam" needs a Hölder or density-power fit.')
    own = fit.settings["lam"].item()
    # The most robust first, since each fit starts the next.
    sweep = jax.tree.map(lambda x: np.asarray(x)[::-1], _sweep(problem, _LAMS[::-1], MAX_STEPS))
    known = np.asarray(sweep.converged & sweep.regular)[:, None] & np.isfinite(sweep.variances)
    thetas = np.where(known, sweep.thetas, np.nan)
    margins = 1.96 * np.sqrt(np.where(known, sweep.variances, np.nan))
    figure, axes = grid_of(min(len(free), MOST_PANELS))
    for ax, index, theta, margin in zip(axes, free, thetas.T, margins.T, strict=False):
        ax.fill_between(_LAMS, theta - margin, theta + margin, color=MAIN, alpha=0.18, linewidth=0)
        ax.plot(_LAMS, theta, color=MAIN)
        ax.axvline(own, color=ALERT, linewidth=0.8)
        ax.set(xlabel="λ", ylabel=literal(fit.names[index]), xlim=(-0.02, max(1, own) + 0.02))
        ax.set_ylim(usual_range(theta, margin))
    gaps = "" if known.all() else "; blank where there is no estimate"
    figure.suptitle(f"95% intervals; red is this fit's λ{gaps}", fontsize="medium")
    return figure
