"""The size of a finding's harm, in words."""

import numpy as np

from .._diagnostics.finding import HARMFUL_SHIFT, HARMFUL_WIDENING, Finding, Subject
from .plain import counted

_NAMED = 3


def shift_in_words(finding: Finding, subject: Subject) -> str:
    """Such as "In this fit of ou that puts sigma too low by about 0.01 (2.1 standard errors)."."""
    if (shifts := finding.shifts) is None or not finding.largest_shift > HARMFUL_SHIFT:
        return ""
    parts = []
    worst = [i for i in np.argsort(-np.abs(shifts)) if abs(shifts[i]) > HARMFUL_SHIFT]
    for index in worst[:_NAMED]:
        size = f"{rounded(abs(shifts[index]))} standard errors"
        if subject.stderr is not None and len(shifts) == len(subject.names):
            size = f"{rounded(abs(shifts[index]) * subject.stderr[index])} ({size})"
        side = "high" if shifts[index] > 0 else "low"
        parts.append(f"{subject.parameter(index, len(shifts))} too {side} by about {size}")
    rest = f" It moves {counted(len(worst) - _NAMED, 'other parameter')} too." * (
        len(worst) > _NAMED
    )
    return f"In {subject.fit} that puts {joined(parts)}.{rest}"


def widening_in_words(finding: Finding, subject: Subject) -> str:
    if (factors := finding.widening) is None or not factors.max() > HARMFUL_WIDENING:
        return ""
    name = subject.parameter(int(factors.argmax()), len(factors))
    more = int(np.sum(factors > HARMFUL_WIDENING)) - 1
    rest = f" It is too small for {counted(more, 'other parameter')} as well." * bool(more)
    return (
        f"In {subject.fit} the standard error of {name} should be about "
        f"{rounded(factors.max())} times as large.{rest}"
    )


def joined(parts: list[str]) -> str:
    return ", ".join(parts[:-1]) + ", and " * (len(parts) > 1) + parts[-1]


def rounded(number: float) -> str:
    """To two figures, without an exponent at everyday sizes."""
    return f"{float(f'{number:.2g}'):,g}"
