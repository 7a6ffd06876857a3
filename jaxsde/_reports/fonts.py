"""Fonts for names that the plot's own font cannot show, such as Chinese, Japanese or Korean."""

import contextlib
import functools
import re
from collections.abc import Callable
from typing import Any

_SANS = re.compile("sans|gothic|hei|meiryo|pingfang", re.IGNORECASE)


def with_fonts(draw: Callable[..., Any]) -> Callable[..., Any]:
    """`draw`, which returns a figure, with a font added to each text that needs one."""

    @functools.wraps(draw)
    def drawn(*arguments: Any, **options: Any) -> Any:
        from matplotlib.text import Text

        figure = draw(*arguments, **options)
        for text in figure.findobj(Text):
            if not text.get_text().isascii():
                _add_fonts(text)
        return figure

    return drawn


def _add_fonts(text: Any) -> None:
    """matplotlib takes each character from the first of a text's families that has it."""
    from matplotlib import font_manager

    own = font_manager.findfont(text.get_fontproperties())
    lacking = frozenset(ord(letter) for letter in text.get_text() if letter.isprintable())
    if lacking := lacking - _characters(own):
        families = [*text.get_fontfamily(), *_families_with(lacking)]
        text.set_fontfamily(list(dict.fromkeys(families)))


@functools.lru_cache(maxsize=1024)
def _families_with(lacking: frozenset[int]) -> list[str]:
    """The fewest that have these characters, so that one name is in one style."""
    fonts, found = _installed(), []
    while lacking and fonts:
        family = max(fonts, key=lambda name: len(lacking & _characters(fonts[name])))
        if lacking.isdisjoint(_characters(fonts[family])):
            break
        found.append(family)
        lacking -= _characters(fonts[family])
    return found


@functools.cache
def _installed() -> dict[str, str]:
    """The file of each family's plain face, with those that match the plots' style first."""
    from matplotlib import font_manager

    manager = font_manager.fontManager
    # matplotlib lists the fonts once, and misses those that were installed after it.
    for file in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with contextlib.suppress(OSError, RuntimeError, ValueError, NotImplementedError):
            manager.addfont(file)

    def oddness(font: Any) -> tuple[bool, bool, bool, str]:
        is_plain = font.style == "normal" and font.weight in (400, "normal")
        return not is_plain, not _SANS.search(font.name), "Mono" in font.name, font.name

    files: dict[str, str] = {}
    for font in sorted(manager.ttflist, key=oddness):
        if not re.search("Last ?Resort", font.name):  # it has a mere box for every character
            files.setdefault(font.name, font.fname)
    return files


@functools.cache
def _characters(file: str) -> frozenset[int]:
    from matplotlib.ft2font import FT2Font

    try:
        return frozenset(FT2Font(file).get_charmap())
    except (OSError, RuntimeError):  # it was removed since it was listed
        return frozenset()
