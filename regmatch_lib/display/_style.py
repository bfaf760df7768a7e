"""One look for every figure, set without touching the user's Matplotlib settings."""

import re
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.axes import Axes

from regmatch_lib.model._errors import RegmatchWarning

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, YELLOW = "#CC79A7", "#56B4E9", "#F0E442"
GREY, LIGHT_GREY, INK = "#777777", "#DDDDDD", "#222222"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY, INK)
TAX, SUBSIDY = RED, BLUE

_POLICIES = {
    GREY: ("no regulation", "no caps", "nc", "ae", "u-ae"),
    BLUE: ("optimal taxes", "optimal subsidy", "os", "eae"),
    GREEN: ("budget balanced", "budget balance", "bb-ae"),
    ORANGE: ("regional caps", "ub-eae"),
    RED: ("reduced seats", "artificial caps", "ac", "cr-ae"),
    PURPLE: ("flexible da", "fda"),
    SKY: ("safe subsidy", "safe subsidies"),
}
_JAPANESE_FONTS = (
    "Noto Sans CJK JP",
    "Noto Sans JP",
    "Hiragino Sans",
    "Yu Gothic",
    "Meiryo",
    "MS Gothic",
    "IPAexGothic",
    "IPAGothic",
    "TakaoGothic",
    "Arial Unicode MS",
)
_JAPANESE_TEXT = re.compile("[\u3000-\u30ff\u3400-\u9fff\uff00-\uffef]")


def policy_colour(name: Hashable, position: int = 0) -> str:
    """A policy's colour, by its name or its abbreviation. Other names take theirs by `position`."""
    for part in re.split(r"[():]", str(name).casefold().replace("_", " ")):
        for colour, names in _POLICIES.items():
            if part.strip() in names:
                return colour
    return PALETTE[position % len(PALETTE)]


def plain(label: Hashable) -> str:
    """A user's label as text that Matplotlib will draw as written."""
    text = str(label)
    if _JAPANESE_TEXT.search(text) and not _japanese_font():
        _explain_missing_font()
    # A legend skips labels that start with an underscore.
    return re.sub("^_", "\u200b_", text.replace("$", r"\$"))


@contextmanager
def styled() -> Iterator[None]:
    """Decorate (with brackets) every function that creates figures or text."""
    settings: dict[Any, Any] = {
        "font.family": _font_family(),
        "font.size": 12,
        "axes.titlesize": 13,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.prop_cycle": mpl.rcsetup.cycler(color=PALETTE),
        "legend.frameon": False,
        "legend.fontsize": 11,
        "lines.linewidth": 2.2,
    }
    # rc_context would also undo the set-up that Jupyter's backend does at the first figure.
    before = {key: mpl.rcParams[key] for key in settings}
    mpl.rcParams.update(settings)
    try:
        yield
    finally:
        mpl.rcParams.update(before)


def axes(ax: Axes | None = None, size: tuple[float, float] = (7.0, 4.2)) -> Axes:
    """The given axes, or those of a new figure of `size` inches, in the house style."""
    if ax is None:
        ax = subplots(size=size)[1]
    family = _font_family()
    # Ticks are made at drawing time, outside `styled`, and a user's axes were made before it.
    ax.tick_params(labelsize=11, labelfontfamily=family)
    for text in (ax.title, ax.xaxis.label, ax.yaxis.label):
        text.set_fontfamily(family)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def subplots(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float], **options: Any
) -> tuple[Any, Any]:
    """`pyplot.subplots` in the house style, for figures that the notebook shows by itself."""
    from matplotlib import pyplot

    with styled():
        figure, grid = pyplot.subplots(rows, columns, figsize=size, layout="constrained", **options)
    for ax in figure.axes:
        axes(ax)
    return figure, grid


def _font_family() -> list[str]:
    return ["DejaVu Sans", *filter(None, [_japanese_font()])]


@cache
def _japanese_font() -> str | None:
    def known() -> str | None:
        names = {font.name for font in font_manager.fontManager.ttflist}
        return next((name for name in _JAPANESE_FONTS if name in names), None)

    if not known():
        # Matplotlib's font list is a cache that misses whatever was installed after it was made.
        for path in font_manager.findSystemFonts():
            if re.match("notosans(cjk|jp)|ipa(ex)?g|takaogothic", Path(path).name.casefold()):
                font_manager.fontManager.addfont(path)
    return known()


@cache
def _explain_missing_font() -> None:
    warnings.warn(
        "No Japanese font was found, so plots show Japanese names as boxes. Install Noto Sans CJK JP or "
        "IPAexGothic (on Debian or Ubuntu: apt install fonts-ipaexfont-gothic) and restart the kernel.",
        RegmatchWarning,
        stacklevel=3,
    )
    warnings.filterwarnings("ignore", message=r"Glyph \d+ .* missing from font")
