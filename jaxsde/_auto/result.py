"""The result of `autofit`, and what its summary adds to a fit's."""

from dataclasses import replace
from typing import Any

import equinox as eqx

from .._data.host import describe, to_dict
from .._inference.result import Fit
from .._model.sde import SDE
from .._reports.summary import Summary
from .._storage.results import storable

_PLAIN = "Kept the plain fit, since the checks found nothing that another would do better."
_UNCURED = "None of autofit's choices cures what the warnings describe."


@storable
class AutoFit(Fit):
    """What `autofit` returns: a `Fit` that also says how it was chosen.

    Attributes:
        choices: A sentence for each cure that was taken or tried, with the reason.
        call: The call of `fit` that gives the same result.

    Example:
        >>> js.autofit(js.models.brownian(), js.Path([0, 1, 2], [0.0, 3.0, 4.0])).call
        'js.fit(model, path)'
    """

    choices: tuple[str, ...] = eqx.field(static=True)
    call: str = eqx.field(static=True)

    @property
    def model(self) -> SDE:
        """The model with all that was chosen for it, as `smooth` and `simulate` need it."""
        if self.context is None:
            raise ValueError(f"This fit no longer knows its model. It came from {self.call}.")
        return self.context.model


@describe.register
def _describe(fit: AutoFit) -> Summary:
    summary = describe.dispatch(Fit)(fit)
    notes = [*(fit.choices or [_PLAIN]), *summary.notes]
    if summary.warnings:
        notes.append(_UNCURED)
    return replace(summary, facts=[*summary.facts, ("Same as", fit.call)], notes=notes)


@to_dict.register
def _dict(fit: AutoFit) -> dict[str, Any]:
    return to_dict.dispatch(Fit)(fit) | {"choices": list(fit.choices), "call": fit.call}
