"""Reading many series: from a long table, from the columns of a wide one, or from many files."""

import glob
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.finding import Finding, caution
from .._data.host import announce
from .._data.notes import Notes, counted, digest
from .._data.path import Origin, Path
from .._data.portions import portions
from .division import divided, one_series
from .frames import is_table
from .limit import check_series_count
from .observations import Covariates, Observations, prepared
from .options import Options, quoted
from .sources import GUESSED_ENCODING, is_file, load, source_name, with_column
from .tidying import tidied
from .window import NothingInRange

Reading = tuple[str, Observations | ValueError | None, Notes]  # None for a series that is too short


def read_series(source: Any, options: Options) -> dict[str, Path]:
    """The paths by name, each with its own notes and then those on the series left out."""
    paths, notes, short, refused = {}, {}, [], {}
    for name, found, its_notes in _readings(source, options):
        if name in paths:
            raise ValueError(f"Two series are called {name!r}. Pass the sources in a dict by name.")
        if isinstance(found, Observations):
            paths[name], notes[name] = found, [str(x) for x in its_notes if isinstance(x, Finding)]
            check_series_count(len(paths))
        elif found is None:
            short.append(name)
        else:
            refused[name] = found
    if not paths and refused:
        name, error = next(iter(refused.items()))
        raise ValueError(f"Series {name!r}: {error}")
    if not paths:
        raise ValueError(f"None of the {len(short):,} series has the 2 values that a path needs.")
    shared = []
    if short:
        total = len(paths) + len(short) + len(refused)
        shared.append(
            f"Left out {len(short):,} of {total:,} series as too short, with fewer than 2 values: "
            f"{quoted(short, 5)}."
        )
    if refused:
        name, error = next(iter(refused.items()))
        count = f"{len(refused):,} series that could not be read, {quoted(refused, 5)}"
        shared.append(f"Left out {count}. Series {name!r}: {error}")
    for note in [*digest(notes), *shared[bool(short) :]]:
        announce(caution(note))
    return dict(zip(paths, _as_paths(list(paths.values()), shared, options), strict=True))


def _as_paths(series: list[Observations], notes: list[str], options: Options) -> list[Path]:
    """Cut from one long path, which is far quicker than making each."""
    masks = [
        np.ones(len(each.t) - 1, bool) if each.valid is None else each.valid for each in series
    ]
    whole = Observations(
        np.concatenate([each.t for each in series]),
        np.concatenate([each.y for each in series]),
        {k: np.concatenate([each.covariates[k] for each in series]) for k in series[0].covariates},
        np.concatenate([part for mask in masks for part in (mask, [False])])[:-1],
        Origin(),
    ).as_path(options)
    stops = np.cumsum([len(each.t) for each in series]).tolist()
    origins = (replace(each.origin, notes=(*each.origin.notes, *notes)) for each in series)
    return portions(whole, zip([0, *stops], [stop - 1 for stop in stops], origins, strict=False))


def _readings(source: Any, options: Options) -> Iterator[Reading]:
    if (files := _named_sources(source)) is None:
        yield from _of_source(source, None, options)
        return
    for name, each in files.items():
        try:
            yield from _of_source(each, name, options)
        except NothingInRange:
            yield name, None, []
        except ValueError as error:
            yield name, error, []


def _of_source(source: Any, stem: str | None, options: Options) -> Iterator[Reading]:
    """The series of one source, which has a name if it is one of several."""
    source, column = with_column(source)
    options = replace(options, column=column or options.column)
    table = load(source, options)
    shared, file = list(table.notes), source_name(source)
    covariates = Covariates.of(table, options, shared)
    extra = list(covariates.own.values())
    many = divided(table, extra, options, shared, wide=stem is None)
    if many is None:
        assert stem is not None
        series = one_series(table, extra, replace(options, by=False), shared)
        short = len(series.rows) < 2
        yield stem, None if short else prepared(series, covariates, options, shared, file), shared
        return
    if not "".join(many).isascii():  # the guess shows in the names
        shared = [caution(str(x)) if str(x).startswith(GUESSED_ENCODING) else x for x in shared]
    for label, series in many.items():
        name, notes = label if stem is None else f"{stem}/{label}", list(shared)
        is_column = series.labels[0] == label
        its = replace(options, column=label) if is_column else options
        found: Observations | ValueError | None = None
        try:
            if len(series.rows) > 1 and len((series := tidied(series, its, notes)).rows) > 1:
                found = prepared(series, covariates, its, notes, file, None if is_column else label)
        except NothingInRange:
            pass
        except ValueError as error:
            found = error
        yield name, found, notes


def _named_sources(source: Any) -> dict[str, Any] | None:
    """Several sources by name, or None if this is one."""
    if isinstance(source, str) and re.search(r"[*?]", source) and "://" not in source:
        if is_file(source):
            return None
        pattern, source = source, sorted(filter(is_file, glob.glob(os.path.expanduser(source))))
        if not source:
            raise FileNotFoundError(f"No file matches {pattern!r}.")
    if isinstance(source, Iterator) and not (hasattr(source, "read") or is_table(source)):
        source = sorted(source, key=str)  # as from a folder's glob
    if not isinstance(source, Mapping | list | tuple):
        return None
    check_series_count(len(source))
    if not source:
        raise ValueError("`source` holds no files.")
    if isinstance(source, Mapping):
        return {str(name): each for name, each in source.items()}
    stems = [_stem(source_name(each) or str(index)) for index, each in enumerate(source)]
    for names in stems, [os.fspath(x) if isinstance(x, str | os.PathLike) else "" for x in source]:
        if len(set(names)) == len(names):
            return dict(zip(names, source, strict=True))
    raise ValueError(f"Some of the {counted(len(source), 'source')} have the same name.")


def _stem(file: str) -> str:
    return re.sub(r"(?<=.)\.[A-Za-z]\w*(\.(gz|bz2|xz|zip))?(?=$|:)", "", file, count=1)
