"""Names in scripts that matplotlib's own font lacks."""

import io
import warnings

import matplotlib
import matplotlib.pyplot as plt
import pandas as pd
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

import jaxsde as js
from jaxsde._reports import fonts

NAMES = {"Aa Sans Han": "水位", "Aa Sans Kana": "みず", "Aa Sans Hangul": "수위"}


def write_font(file, family, letters):
    """With a triangle for each letter."""
    pen = TTGlyphPen(None)
    pen.moveTo((100, 0)), pen.lineTo((500, 800)), pen.lineTo((900, 0)), pen.closePath()
    glyphs, builder = dict.fromkeys([".notdef", "mark"], pen.glyph()), FontBuilder(1000)
    builder.setupGlyphOrder(list(glyphs))
    builder.setupCharacterMap(dict.fromkeys(map(ord, letters), "mark"))
    builder.setupGlyf(glyphs)
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 100)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": family, "styleName": "Regular", "psName": file.stem})
    builder.setupOS2()
    builder.setupPost()
    builder.save(file)
    return str(file)


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """Only these fonts and DejaVu, as if they were installed after matplotlib made its list."""
    files = [write_font(tmp_path / f"f{i}.ttf", *each) for i, each in enumerate(NAMES.items())]
    manager = font_manager.fontManager
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: files)
    monkeypatch.setattr(manager, "ttflist", [x for x in manager.ttflist if "DejaVu" in x.name])
    fonts._installed.cache_clear(), fonts._families_with.cache_clear()
    yield
    fonts._installed.cache_clear(), fonts._families_with.cache_clear()
    plt.close("all")


def test_a_name_is_drawn_in_a_font_that_has_it(installed):
    settings = dict(matplotlib.rcParams)
    names = [f"{letters} (m)" for letters in NAMES.values()]
    path = js.read(pd.DataFrame(dict.fromkeys(names, (1.0, 2.0))), column=names, dt=1)
    for figure in path.plot(ax=plt.subplots()[1]), path.plot():
        with warnings.catch_warnings(action="error"):  # of a missing glyph
            figure.savefig(io.BytesIO(), dpi=30)
    assert [ax.yaxis.label.get_fontfamily()[1:] for ax in figure.axes] == [[x] for x in NAMES]
    assert dict(matplotlib.rcParams) == settings


def test_without_such_a_font_the_plot_is_still_drawn(installed):
    figure = js.read(pd.Series([1.0, 2.0], name="น้ำ σ"), dt=1).plot()
    assert figure.axes[0].yaxis.label.get_fontfamily() == matplotlib.rcParams["font.family"]
