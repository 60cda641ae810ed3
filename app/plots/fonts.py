"""Names in any script: an installed font draws the letters that matplotlib's own lacks, or else they show as codes."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cache, wraps
from typing import TYPE_CHECKING, ParamSpec

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Arguments = ParamSpec("Arguments")

_CODE = re.compile(r"‹[0-9A-F]{4,6}›")
_ADVICE = "‹Codes› stand for letters that no installed font has. Install a font for their script."


def drawable(text: str) -> str:
    """The text, with its Unicode number in place of each letter that no font has."""
    return "".join(letter if letter.isascii() or _family(letter) else f"‹{ord(letter):04X}›" for letter in text)


def with_fonts(plot: Callable[Arguments, Axes]) -> Callable[Arguments, Axes]:
    """Give a plot's texts the fonts that their letters need. They then draw without warnings, in a notebook too."""

    @wraps(plot)
    def draw(*arguments: Arguments.args, **options: Arguments.kwargs) -> Axes:
        from matplotlib.text import Text

        ax = plot(*arguments, **options)
        texts = [text for text in ax.findobj(Text) if not text.get_text().isascii()]
        for text in texts:
            needed = [family for letter in text.get_text() if not letter.isascii() and (family := _family(letter))]
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *needed])))
        if any(_CODE.search(text.get_text()) for text in texts):
            ax.annotate(
                _ADVICE, (0.5, 0), (0, -4), ax.xaxis.label, "offset points", ha="center", va="top", fontsize="x-small"
            )
        return ax

    return draw


def _family(letter: str) -> str | None:
    """The first font family that has the letter, or None."""
    from matplotlib.font_manager import fontManager

    return _first_with(letter, len(fontManager.ttflist))


@cache
def _first_with(letter: str, installed: int) -> str | None:
    """The count of installed fonts is part of the cache's key, since a program may add some."""
    from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font

    # The "Last Resort" font has a box for every letter, and TeX's fonts put their symbols in the places of letters.
    families = {font.name for font in fontManager.ttflist if font.style == "normal" and font.weight in (400, "normal")}
    others = sorted(name for name in families if not name.startswith(("Last Resort", ".LastResort", "cm")))
    for family in ("DejaVu Sans", *others):
        try:
            font = get_font(findfont(FontProperties(family=[family]), fallback_to_default=False))
        except (OSError, RuntimeError, ValueError):
            continue
        if font.scalable and font.get_char_index(ord(letter)):
            return family
    return None
