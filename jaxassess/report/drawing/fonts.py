"""Fonts for labels in scripts that matplotlib's own font lacks, such as Japanese, Chinese and Korean."""

import logging
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text


def fall_back(figure: Figure) -> None:
    """Give each label any further fonts that its characters need."""
    for label in figure.findobj(Text):
        if not label.get_text().isascii():
            missing = frozenset(label.get_text()) - {"\n"}
            for family in label.get_fontfamily():
                path = font_manager.findfont(font_manager.FontProperties(family=[family]))
                missing -= _drawn_by(path, missing)
            label.set_fontfamily([*label.get_fontfamily(), *_families_for(missing)])


@cache
def _families_for(missing: frozenset[str]) -> list[str]:
    """Installed families that draw these characters between them, the one that draws most first."""
    if not missing:
        return []
    drawn = {family: _drawn_by(path, missing) for family, path in _installed().items()}
    best = max(drawn, key=lambda family: (len(drawn[family]), "Sans" in family, "Mono" not in family))
    if not drawn[best]:
        _warn_once()
        return []
    return [best, *_families_for(missing - drawn[best])]


@cache
def _installed() -> dict[str, str]:
    """The file of each family's upright font."""
    manager = font_manager.fontManager
    # matplotlib keeps its list on disk, and so does not know of fonts that were installed since.
    for path in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}):
        with suppress(OSError, RuntimeError, ValueError):
            manager.addfont(path)
    upright = [font for font in manager.ttflist if font.style == "normal"]
    # The font of last resort has a box for every character.
    return {
        font.name: font.fname for font in upright if "lastresort" not in font.name.lower().replace(" ", "")
    }


def _drawn_by(path: str, characters: frozenset[str]) -> frozenset[str]:
    try:
        font = font_manager.get_font(path)
    except (OSError, RuntimeError):
        return frozenset()
    return frozenset(character for character in characters if font.get_char_index(ord(character)))


@cache
def _warn_once() -> None:
    logging.getLogger("jaxassess").warning(
        "Warning: no installed font has some characters of the labels, so figures show boxes in their place. "
        "Install a font for that script, such as Noto Sans CJK for Japanese, Chinese and Korean."
    )
