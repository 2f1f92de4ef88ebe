"""Names in scripts that Matplotlib's own font lacks, such as Chinese."""

import warnings
from contextlib import suppress
from functools import cache
from io import BytesIO

from matplotlib import font_manager, rc_context
from matplotlib.figure import Figure
from matplotlib.text import Text


@cache
def _letters(file: str) -> frozenset[int]:
    with suppress(OSError, RuntimeError):
        return frozenset(font_manager.get_font(file).get_charmap())
    return frozenset()


@cache
def _family_with(letter: str) -> str | None:
    """Return an installed font that has the letter. The last resort has only boxes."""
    fonts = (
        own
        for own in font_manager.fontManager.ttflist
        if own.style == "normal" and "Last Resort" not in own.name
    )
    return next((own.name for own in fonts if ord(letter) in _letters(own.fname)), None)


def _lacking(text: Text) -> list[str]:
    known = _letters(font_manager.findfont(text.get_fontproperties()))
    return [
        letter
        for letter in dict.fromkeys(text.get_text())
        if letter.isprintable() and ord(letter) not in known
    ]


def is_drawable(figure: Figure) -> bool:
    """Give each text the installed fonts that it needs, and return whether there were enough."""
    is_whole = True
    for text in figure.findobj(Text):
        if families := list(map(_family_with, _lacking(text))) if not text.get_text().isascii() else []:
            text.set_fontfamily([*text.get_fontfamily(), *dict.fromkeys(filter(None, families))])
            is_whole &= all(families)
    return is_whole


def lettered(figure: Figure) -> Figure:
    """Return the figure with the fonts that its texts need. Where none is installed, Matplotlib warns."""
    is_drawable(figure)
    return figure


def picture_of(figure: Figure, dots: int) -> tuple[str, bytes]:
    """Return the media type and the bytes of a figure for a page.

    If no font here has some letter, it is an SVG file with plain text, for which the browser finds a font.
    """
    if is_drawable(figure):
        figure.savefig(image := BytesIO(), format="png", dpi=dots)
        return "image/png", image.getvalue()
    with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings(action="ignore"):
        figure.savefig(image := BytesIO(), format="svg", dpi=dots)
    return "image/svg+xml", image.getvalue()
