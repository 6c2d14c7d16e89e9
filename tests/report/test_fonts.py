"""Labels in other scripts are never drawn as boxes."""

from matplotlib import font_manager

from seqinfer.report.drawing import Plot

LABEL = "\u5bf9\u7167"


def test_an_svg_keeps_the_label_as_text():
    assert LABEL in Plot("arms", "", lambda axes: axes.set_title(LABEL)).image("svg").decode()


def test_a_png_has_a_font_for_each_character_or_else_its_code_point():
    titles = []
    Plot("arms", "", lambda axes: titles.append(axes.set_title(LABEL))).image("png")
    families = (font_manager.FontProperties(family=[name]) for name in titles[0].get_fontfamily())
    fonts = [font_manager.get_font(font_manager.findfont(family)) for family in families]
    assert all(any(font.get_char_index(ord(char)) for font in fonts) for char in titles[0].get_text())
    assert titles[0].get_text() in (LABEL, "[U+5BF9][U+7167]")
