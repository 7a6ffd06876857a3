"""Bringing the fields of a class, as an earlier format stored them, up to date."""

from typing import Any

import numpy as np

from .._curves.delay import Allowance
from .._data.host import Attachment

# Format 1 had one word for both the score and the law of a step.
_SCHEMES = {"exact": "exact", "Kessler": "kessler", "Shoji-Ozaki": "shoji-ozaki"}
_ADDED: dict[str, dict[str, Any]] = {
    "Origin": {"series": ()},
    **{kind: {"degrees": None, "_effects": None} for kind in ("Fit", "AutoFit", "Fits")},
}


def migrated(kind: str, fields: dict[str, Any], version: int) -> dict[str, Any]:
    fields = _from_format_1(kind, dict(fields)) if version < 2 else fields
    return _ADDED.get(kind, {}) | (_from_format_2(kind, dict(fields)) if version < 3 else fields)


def _from_format_2(kind: str, fields: dict[str, Any]) -> dict[str, Any]:
    if kind == "Path":
        fields["series"] = None
    if kind == "Outcomes":
        fields["is_test"] = False
    if kind == "WaldTest":
        fields["status"] = np.zeros(np.shape(fields["pvalue"]), np.int32)
    return fields


def _from_format_1(kind: str, fields: dict[str, Any]) -> dict[str, Any]:
    if (family := fields.pop("_family", None)) is not None:
        scheme = "milstein" if fields.get("likelihood") == "Elerian" else "euler"
        fields["family"] = "plain" if family in _SCHEMES else family
        fields["scheme"] = _SCHEMES.get(family, scheme)
    if kind == "Outcomes":
        fields["settings"] = ()
    if kind == "Origin":
        fields["columns"] = ()
    if kind == "Curve":
        fields["kernel"] = None if fields["method"] == "bayes" else "gaussian"
        fields["flattening"] = None
    if kind == "Layout":
        fields["constants"] = ()
    if kind == "DriftPosterior":
        fields["_allowance"] = Allowance.nothing(np.zeros_like(fields["noise"]))
    if kind == "Detection":
        fields["probability"] = fields["size"] = None
    if kind == "Diagnostics":
        fields["trends"] = fields["reversions"] <= 0
        fields["_review"] = Attachment()
    return fields
