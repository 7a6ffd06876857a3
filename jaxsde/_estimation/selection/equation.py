"""A fitted model in words: its equation, and the term that each coefficient multiplies."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._compiler.formulas import Formula, formulas
from ..._data.path import MISSING
from ..._model.boxes import indexed
from ..._model.structure import state_shape
from ..._objective.problem import Problem


def state_names(problem: Problem, given: Sequence[str] | None) -> list[str]:
    """Those given; or else the columns' names, if the states were read; or else `y[0]`, `y[1]`."""
    shape, hidden = state_shape(problem.model, problem.path), problem.model.hidden
    plain = [indexed("y", index) for index in np.ndindex(shape)]
    if given is not None:
        names = [given] if isinstance(given, str) else list(given)
        if len(set(names)) != len(plain) or len(names) != len(plain):
            raise ValueError(f"`names` must give each of the {len(plain)} states its own name.")
        return list(map(str, names))
    columns = problem.path.origin.columns
    if not shape or len(set(columns)) != len(plain) or (hidden and hidden.observation.value):
        return plain
    return [name if name.isidentifier() else f"[{name}]" for name in columns]


def equation(problem: Problem, theta: Any, states: list[str]) -> str | None:
    """A line for each state."""
    drift, root = _coefficients(problem, np.asarray(theta), states)
    if not all(each.is_known for each in (*drift.flat, *root.flat)):
        return None
    lines = []
    for state, name in enumerate(states):
        parts = [(drift.flat[state], "dt")]
        if root.ndim == 2:
            parts += [(each, f"dW[{noise}]") for noise, each in enumerate(root[state])]
        else:
            parts.append((root.flat[state], f"dW[{state}]" if root.ndim else "dW"))
        texts = [f"{each.as_factor()} {what}" for each, what in parts if each.terms]
        texts += ["dJ"] if problem.model.has_jumps else []
        lines.append(f"d{name} = {' + '.join(texts) or 0}".replace(" + -", " - "))
    return "\n".join(lines)


def terms(problem: Problem, states: list[str]) -> tuple[str, ...]:
    """For each scalar, what it alone multiplies in the drift of one state; or else ""."""
    names = problem.layout.names
    marks = [f"\1{index}\1" for index in range(len(names))]
    drift, _ = _coefficients(problem, np.array(marks, object), states)
    found: dict[str, list[str]] = {mark: [] for mark in marks}
    for state, each in zip(states, drift.flat, strict=True):
        by_mark: dict[str, list[Any]] = {}
        for term in each.terms.items():
            for mark in found.keys() & {symbol for symbol, _ in term[0]}:
                by_mark.setdefault(mark, []).append(term)
        for mark, own in by_mark.items():
            term = Formula(own).multiplied_by(mark)
            text = str(term) + (f" in d{state}" if len(states) > 1 else "")
            found[mark].append(text if term.terms and term.is_known and "\1" not in text else "")
    return tuple(texts[0] if len(texts) == 1 else "" for texts in found.values())


def _coefficients(problem: Problem, theta: np.ndarray, states: list[str]) -> Any:
    model, layout, (_, y, x) = problem.model, problem.layout, problem.example_row()
    covariates = {
        name: np.reshape([indexed(name, i) for i in np.ndindex(value.shape)], value.shape)
        for name, value in x.items()
        if name != MISSING
    }
    return formulas(
        lambda t, y, values, x: model.coefficients(t, y, layout.assemble(values), x),
        "t",
        np.reshape(states, y.shape),
        layout.split(theta),
        covariates,
    )
