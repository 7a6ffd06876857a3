"""Notes on the data, and those of many series in a few sentences."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from .._compiler.trees import with_fields
from .finding import Finding
from .host import Attachment

Notes = list[str | Finding]  # what was done to the data; a finding gets a warning too


def counted(count: Any, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def with_notes(path: Any, notes: Sequence[str]) -> Any:
    """The same path, with more notes in its origin."""
    origin = path.origin
    return with_fields(path, _origin=Attachment(replace(origin, notes=(*origin.notes, *notes))))


def digest(notes: Mapping[Any, Sequence[str]]) -> list[str]:
    """Notes that every series has, and then one example of each other kind, with its count.

    A note's kind is its first word, which says what was done: dropped, sorted, merged.
    """
    counts = Counter(note for each in notes.values() for note in set(each))
    common = [note for note in next(iter(notes.values()), ()) if counts[note] == len(notes)]
    kinds: dict[str, dict[Any, str]] = {}
    for name, each in notes.items():
        for note in each:
            if counts[note] < len(notes):
                kinds.setdefault(note.partition(" ")[0], {}).setdefault(name, note)
    for examples in kinds.values():
        name, note = next(iter(examples.items()))
        others = f" (and likewise {len(examples) - 1:,} more)" if len(examples) > 1 else ""
        common.append(f"Series {name!r}{others}: {note}")
    return common
