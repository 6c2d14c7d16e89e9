"""Labels in scripts that matplotlib's own font lacks, such as Chinese."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any


def fit_fonts(figure: Any, form: str) -> None:
    """Make every label of the figure legible. Call it inside an `rc_context`, since it may change a setting.

    An SVG keeps such labels as text, for the viewer to draw. A PNG uses an installed font that has the characters,
    and failing that writes their code points.
    """
    import matplotlib
    from matplotlib import font_manager
    from matplotlib.text import Text

    own = font_manager.get_font(font_manager.findfont("DejaVu Sans"))
    for text in figure.findobj(Text):
        lacking = {char for char in text.get_text() if not char.isspace() and not own.get_char_index(ord(char))}
        if not lacking:
            continue
        families = ["DejaVu Sans"]
        for family, font in _installed():
            if found := {char for char in lacking if font.get_char_index(ord(char))}:
                families.append(family)
                lacking -= found
            if not lacking:
                break
        text.set_fontfamily([*families, "sans-serif"])
        if form == "svg":
            matplotlib.rcParams["svg.fonttype"] = "none"
        else:
            text.set_text("".join(f"[U+{ord(char):04X}]" if char in lacking else char for char in text.get_text()))


def _installed() -> Iterator[tuple[str, Any]]:
    """Each family with a regular face, in order of name. The font of last resort has only boxes."""
    from matplotlib import font_manager

    names = {each.name for each in font_manager.fontManager.ttflist if (each.style, each.weight) == ("normal", 400)}
    for name in sorted(names, key=lambda name: ("Sans" not in name, name)):
        if not name.startswith(("Last Resort", "LastResort")):
            with suppress(OSError, RuntimeError, ValueError):
                path = font_manager.findfont(font_manager.FontProperties(family=[name]), fallback_to_default=False)
                yield name, font_manager.get_font(path)
