"""One self-contained HTML page about a result."""

import base64
import contextlib
import io
from html import escape
from typing import Any

from .._bayes.posterior import Posterior
from .._data.host import describe, plot
from .._data.path import Path
from .._diagnostics.diagnose import spec_behind
from .._diagnostics.forecast import Forecast
from .._diagnostics.smooth import smooth
from .._estimation.selection.changes import ChangePoints
from .._inference.result import Estimate, Fit
from .._studies.fits import Fits
from .._version import VERSION
from .findings import diagnostics_of

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2430; max-width: 62em; margin: 2em auto;
       padding: 0 1em; }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums; }
td, th { padding: .15em 1.2em .15em 0; text-align: left; }
.facts td:first-child { color: #5b6472; }
.figures th { border-bottom: 1px solid #8a8f98; }
.figures :is(td, th):not(:first-child) { text-align: right; }
.note, .warning { padding: .4em .8em; border-left: 4px solid #8a8f98; background: #f4f5f7; }
.warning { border-color: #d1495b; background: #fcf0f1; }
.jaxsde { overflow-x: auto; }
.figures td { white-space: nowrap; }
img { max-width: 100%; }
pre { white-space: pre-wrap; overflow-wrap: anywhere; background: #f4f5f7; padding: .8em; }
"""


def page(result: Any, path: Path, command: str, future: Forecast | None = None) -> str:
    """The summary, the plots of the data and the result, and the command that made them."""
    parts = [describe(result).html()]
    if future is not None:
        parts += [_picture("Forecast", future), describe(future).html()]
    checks = diagnostics_of(result) if isinstance(result, Estimate) else None
    if checks is not None and (problem := result.context).stepper.lattice:
        parts.append(_picture("Hidden state", smooth(problem.model, problem.path, result)))
    if checks is None and not isinstance(result, ChangePoints):
        parts.append(_picture("Data", path))
    elif checks is not None:
        parts.append(_picture("Data and residuals", checks))
        if not spec_behind(checks).is_heavy_tailed:
            parts.append(describe(checks.detection).html())
    if isinstance(result, Fit) and checks is not None:
        with contextlib.suppress(ValueError):  # most models of several states or of time have none
            parts.append(_picture("Stationary density", result, kind="density"))
    if isinstance(result, Fit) and (effects := result._effects) is not None:
        parts += [_picture("Effects", effects), describe(effects).html()]
    if not isinstance(result, Fit):
        parts.append(_picture("Posterior" if isinstance(result, Posterior) else "Estimate", result))
    return _document(path.origin.name or "jaxsde", parts, command)


def page_of_fits(fits: Fits, command: str) -> str:
    """The table and the plot of many fits, and the command that made them."""
    summary = describe(fits)
    return _document(summary.title, [summary.html(), _picture("Estimates", fits)], command)


def _document(title: str, parts: list[str], command: str) -> str:
    heading = escape(title)
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>{heading}</title>'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<style>{_STYLE}</style></head><body><h1>{heading}</h1>{''.join(parts)}"
        f"<h2>Command</h2><pre>{escape(command)}</pre><p>jaxsde {VERSION}</p></body></html>\n"
    )


def _picture(heading: str, result: Any, **options: Any) -> str:
    import matplotlib.pyplot as plt

    figure, stream = plot(result, **options), io.BytesIO()
    figure.savefig(stream, format="png", dpi=130)
    plt.close(figure)
    source = f"data:image/png;base64,{base64.b64encode(stream.getvalue()).decode()}"
    return f'<h2>{heading}</h2><img alt="{heading}" src="{source}">'
