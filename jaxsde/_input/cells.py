"""What cells and column names look like: the patterns behind every guess about a table."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

Row = Sequence[str]
DATA = ("number", "date", "clock")
MISSING = frozenset(
    {"", ".", "..", "...", "-", "--", "–", "—", "na", "n/a", "n.a.", "nan", "nat", "nd"}
    | {"null", "none", "#n/a", "#na", "<na>", "\\n"}
    | {"*" * count for count in range(1, 10)}
)
# The first of these that a table has is read when no column is named.
OBVIOUS_COLUMNS = ("close", "close/last", "adj close", "price", "last", "value", "obs_value", "y")

_TIME_WORDS = "time|timestamp|date|datetime|datum|zeit|fecha|epoch"
SURE_TIME_NAME = re.compile(rf"t|(?i:{_TIME_WORDS})")
TIME_NAME = re.compile(
    rf"(.*[\W_])?({_TIME_WORDS})([\W_].*)?"
    r"|(t|ts|age|years?|months?|days?|hours?|minutes?|seconds?|step|frames?|unix|[mhb]?jd"
    r"|yyyy-?mm-?dd(hh)?(mm)?)([\W_].*)?",
    re.IGNORECASE,
)
TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average|count)\b", re.IGNORECASE)
# A spreadsheet's error values, such as #N/A and #REF!, are cells and not comments.
COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?])|%|//|@)')

# These serve as the name of a column as well as for its unit.
_TIME_UNIT = re.compile(
    r"utc|yr|mo|dy|hr|mn|min|sec|((milli|micro)?second|minute|hour|day|year)s?|yyyy.*",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*([\w\s]/|%|°|\^|[a-z]-[123]\b).*|-*|1|(?i:deg.*|"
    r"(milli|micro|kilo|centi)?(meter|metre|gram|volt)s?|celsius|kelvin|"
    r"percent|count|mag|pp[mbt]|psu|psi|ft|nmi|kts?|mph|rpm|rad|px|pixels?|m?bar|m?mol|usd|eur)|"
    r"[fpnuµμmcdhkMG]?(s|m[23²³]?|g|L|l|V|A|W|Wh|J|N|K|Pa|Hz|eV)|[hdCFÅ]"
)

SYMBOL = re.compile(r"(?:US|[ACR])?\$|[€£¥₹₩₽₺%]|USD|EUR|GBP|CHF|JPY")
NUMBER = re.compile(
    rf"[-+−–(]?(?:(?:{SYMBOL.pattern})\s?)?[-+−–(]?"
    r"(?:\d{1,3}(?:[.,'’\s]\d{2,3})*[.,'’\s]\d{3}(?:[.,]\d*)?|\d+(?:[.,]\d*)?|[.,]\d+)"
    rf"(?:[eEdD][-+−]?\d+)?(?:\s?(?:{SYMBOL.pattern}))?[-)]?"
)

MONTHS = {
    name: number
    for number, names in enumerate(
        [
            *("jan january januar", "feb february februar", "mar march mär mrz märz"),
            *("apr april", "may mai", "jun june juni", "jul july juli", "aug august"),
            *("sep sept september", "oct october okt oktober", "nov november"),
            "dec december dez dezember",
        ],
        start=1,
    )
    for name in names.split()
}
_MONTH = "|".join(MONTHS)
DAY = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
    r"(?P<day>\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    r"|\d{4}(?:[-/]|-?m)\d\d?|\d\d?/\d{4}|\d{4}[-\s]?q[1-4]|\d{4}年\d\d?月\d\d?日"
    rf"|(?:\d{{1,4}}(?:st|nd|rd|th)?[-./\s]*)?(?:{_MONTH})[-./\s]*"
    r"(?:\d\d?(?:st|nd|rd|th)?[-,/\s]+)?\d{1,4})",
    re.IGNORECASE,
)
CLOCK = re.compile(
    r"(?<![\d:])(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*([AaPp][Mm])?\s*"
    r"(Z|UTC|GMT|E[SD]T|CES?T|(?:UTC|GMT)?[-+]\d\d(?::?\d\d)?)?$"
)
# 20240131 093000, with or without seconds, their fraction and a zone.
COMPACT = re.compile(
    r"((?:1[6-9]|2[01])\d\d)(0\d|1[0-2])([0-3]\d)[ T_-]?([01]\d|2[0-4])([0-5]\d)"
    r"(?:([0-5]\d)(?:[.,: ]?(\d{3,9})|[.,](\d\d?))?)?(Z|[-+]\d\d:?\d\d)?"
)


def kind_of(cell: str) -> str:
    """One of "missing", "number", "date", "clock" and "text"."""
    if len(cell) > 64:
        return "text"
    if cell.lower() in MISSING:
        return "missing"
    if NUMBER.fullmatch(cell if cell.isascii() else unicodedata.normalize("NFKC", cell)):
        return "number"
    if COMPACT.fullmatch(cell):
        return "date"
    clock = CLOCK.search(cell)
    day = cell[: clock.start()].rstrip("T ,_") if clock else cell
    if DAY.fullmatch(day) or (clock and len(day) == 8 and day.isdigit()):
        return "date"
    return "clock" if clock and not day else "text"


def trimmed(row: Row) -> list[str]:
    cells = [" ".join(cell.split()) for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def holds_data(row: Row) -> bool:
    return any(kind_of(cell) in DATA for cell in row)


def is_units(row: Row) -> bool:
    """Whether a row above the data gives the columns' units rather than their names."""
    telling = [cell for cell in row if cell and not _TIME_UNIT.fullmatch(cell)]
    if not telling:
        return any(row)
    units = sum(len(cell) < 30 and bool(_UNIT.fullmatch(cell)) for cell in telling)
    return 2 * units > len(telling) and not any(map(TIME_NAME.fullmatch, telling))


def usual_kind(cells: Iterable[str]) -> str:
    """The kind of a column. Text must be a clear majority, so that stray words get reported."""
    counts = Counter(map(kind_of, cells))
    kind = max(("date", "clock", "number"), key=lambda kind: counts[kind])
    if counts[kind] and 2 * counts[kind] >= counts["text"]:
        return kind
    return "text" if counts["text"] else "missing"
