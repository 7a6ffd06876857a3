"""The summary, table, plot and warnings of a posterior."""

from typing import Any

import numpy as np

from .._bayes.posterior import Posterior
from .._data.host import describe, findings_of, plot, to_dict, to_frame
from . import estimate
from .axes import MAIN, literal, panels
from .plain import plain, require_single
from .summary import Summary, cell

_HEADER = {"lower": "2.5%", "upper": "97.5%", "ess": "ESS", "rhat": "R-hat"}
_ENOUGH = 100
_FEW_DRAWS = (
    f"An effective sample size is under {_ENOUGH}, so the intervals are rough. Take more `draws`, "
    'or try method="nuts".'
)


@describe.register
def _describe(posterior: Posterior) -> Summary:
    if posterior.status.ndim:
        return estimate.batch_summary(posterior, "posteriors")
    facts, columns = [*estimate.facts(posterior), ("Method", posterior.method)], _columns(posterior)
    notes = estimate.reading_notes(posterior)
    if posterior.acceptance is not None and posterior.samples is not None:
        if (columns["ess"] < _ENOUGH).any():
            notes.append(_FEW_DRAWS)
        facts.append(("Chains × draws", " × ".join(map(cell, posterior.samples.shape[:2]))))
        facts.append(("Acceptance rate", f"{np.mean(np.asarray(posterior.acceptance)):.2f}"))
        columns |= {"ess": columns["ess"].round(), "rhat": columns["rhat"].round(3)}
    if posterior.log_evidence is not None:
        facts.append(("Log evidence", f"{posterior.log_evidence.item():.8g} (Laplace)"))
    return Summary(
        estimate.title(posterior, "Posterior"),
        facts,
        ("parameter", *(_HEADER.get(name, name) for name in columns)),
        estimate.table_rows(posterior, columns),
        notes,
        findings_of(posterior),
    )


@to_frame.register
def _frame(posterior: Posterior) -> Any:
    return estimate.frame(posterior, _columns(posterior))


@to_dict.register
def _dict(posterior: Posterior) -> dict[str, Any]:
    require_single(posterior)
    columns = _columns(posterior)
    return {
        **estimate.plain_fields(posterior),
        **{name: estimate.by_name(posterior, columns[name]) for name in _HEADER if name in columns},
        "acceptance": plain(posterior.acceptance),
        "log_evidence": plain(posterior.log_evidence),
    }


@plot.register
def _plot(posterior: Posterior) -> Any:
    """Each free parameter's density, and beside it its chains."""
    require_single(posterior)
    free, chained = posterior.layout.free, posterior.acceptance is not None
    figure, axes = panels(len(free), 1 + chained, height=1.7)
    for index, row in zip(free, axes.reshape(len(free), -1), strict=True):
        row[0].set(xlabel=literal(posterior.names[index]), yticks=[])
        if chained:
            draws = np.asarray(posterior.samples)[..., index]
            row[0].hist(draws[np.isfinite(draws)], 50, color=MAIN, alpha=0.7)
            row[1].plot(draws.T, linewidth=0.4, alpha=0.7)
            row[1].set_xlabel("draw")
        elif np.isfinite(sd := estimate.spread(posterior)[index]):
            z = np.linspace(-4, 4, 200)
            x = np.asarray(posterior.theta)[index] + sd * z
            row[0].fill_between(x, np.exp(-(z**2) / 2), color=MAIN, alpha=0.7)
    return figure


def _columns(posterior: Posterior) -> dict[str, np.ndarray]:
    mean, sd = np.asarray(posterior.theta), estimate.spread(posterior)
    columns = {"mean": mean, "sd": sd}
    if posterior.acceptance is None:
        return columns | estimate.normal_interval(posterior)
    lower, upper = np.quantile(np.asarray(posterior.samples), [0.025, 0.975], axis=(-3, -2))
    return columns | {
        "lower": lower,
        "upper": upper,
        "ess": posterior._diagnostic("effective_sample_size"),
        "rhat": posterior._diagnostic("split_gelman_rubin"),
    }
