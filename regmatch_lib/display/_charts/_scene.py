"""Pictures described once, for the browser (`scene.js`) and for Matplotlib (`_still.py`) to draw alike.

A panel describes its picture as a `Scene` of charts. A chart turns itself into marks, and decides every
scale, tick, colour and word, so that the two painters decide nothing. Its drawing is a dict of:

- `title`, `note` (a second line) and `height` in pixels;
- `x` and `y`, the values at the plot's edges, left to right and top to bottom, and `pad`, the pixels
  outside those edges: left, top, right and bottom;
- `ticks` and `label`, if it has a horizontal axis;
- `tiles`, if its marks are so many tiles of four marks and then a key, which a narrow page may rearrange;
- `marks`, each a "box", "line", "ribbon" or "text" at `at`. A mark may have a `tip`, which is its subject
  and facts and perhaps a remark, and a `pick`, which is the choice that a click on it makes.
"""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from regmatch_lib._core.arrays import largest_remainders
from regmatch_lib._core.summary import compact
from regmatch_lib.display._style import GREY

Drawing = dict[str, Any]
Sides = Sequence[tuple[str, str]]
Pinned = Mapping[tuple[str, str], float]  # by subject and measure

TEXT = "text"  # the colour of the page's text, whichever the theme
WIDTH = 940  # of a whole scene, in pixels
_MARGIN = 0.2  # beyond an axis, as a share of it, for bars that run past its end


class Fact(NamedTuple):
    """An exact value, for the hover and the table."""

    measure: str
    value: float
    unit: str


class Item(NamedTuple):
    """A bar or a tile. It draws its first fact, or says `instead` if that is NaN."""

    name: str
    facts: Sequence[Fact]
    colour: str = GREY
    pick: int | None = None
    instead: str = ""
    track: float = 0.0  # the length of a pale bar behind, such as the seats
    limits: Sequence[tuple[str, float]] = ()  # "floor" or "cap", and where

    @property
    def value(self) -> float:
        return self.facts[0].value


@dataclass(frozen=True)
class BarChart:
    """Horizontal bars. The axis always spans `home`, and a bar that runs past it is drawn broken."""

    title: str
    items: Sequence[Item]
    home: tuple[float, float]
    note: str = ""
    digits: int = 3

    def drawn(self, pinned: Pinned, picked: int | None) -> Drawing:
        low, high = map(_short, self.home)
        west, east = _placed(-math.inf, low, high), _placed(math.inf, low, high)
        names = [clipped(item.name, 20) for item in self.items]
        left, right = 12 + round(7.1 * max([4, *map(_letters, names)])), 112 if pinned else 56
        marks = [_text(east, 0, "pinned", dx=right, dy=-7, size=11, anchor="end", soft=True)] * bool(pinned)
        for row, (item, name) in enumerate(zip(self.items, names)):
            chosen, was = picked is not None and item.pick == picked, _pinned_value(item, pinned)
            marks.append(_text(west, row + 0.5, name, dx=-8, anchor="end", bold=chosen, fit=left - 8))
            marks += self._bar(item, was, row, low, high)
            if not math.isnan(was):
                marks.append(
                    _text(
                        east, row + 0.5, written(was, self.digits), dx=right, anchor="end", soft=True, fit=52
                    )
                )
            marks.append(_target(item, pinned, west, row, east, row + 1, grow=[left, right]))
        unit = self.items[0].facts[0].unit if self.items else ""
        ticks = round_values(low, high, (high - low) / 4.2, (1, 2, 2.5, 5, 10))
        top = 14 if pinned else 2
        return {
            "title": self.title,
            "note": self.note,
            "height": top + (30 if len(names) < 4 else 25) * len(names) + 40,
            "pad": [left, top, right, 40],
            "x": [west, east],
            "y": [0, max(len(names), 1)],
            "ticks": [[tick, compact(tick)] for tick in ticks],
            "label": unit
            + " (a broken bar is off the scale)" * any(self._breaks(item) for item in self.items),
            "marks": marks,
        }

    def _breaks(self, item: Item) -> bool:
        return item.value < 1.001 * self.home[0] < 0 or item.value > 1.001 * self.home[1]

    def _bar(self, item: Item, was: float, row: int, low: float, high: float) -> Iterator[Drawing]:
        def placed(value: float) -> float:
            return _placed(value, low, high)

        middle, known = row + 0.5, not math.isnan(item.value)
        if item.track:
            yield _box(0, row + 0.14, placed(item.track), row + 0.86, TEXT, opacity=0.1)
        # An unknown value keeps its empty bar, so that the browser's elements keep their places.
        length = placed(item.value) if known else 0.0
        if self._breaks(item):
            edge, gap = (high if length > 0 else low), math.copysign(0.02 * (high - low), length)
            yield _box(0, row + 0.14, edge - 2 * gap, row + 0.86, item.colour)
            yield _box(edge - gap, row + 0.14, length, row + 0.86, item.colour)
            for cut in (edge - 2 * gap, edge - gap):
                yield _line(cut - gap / 3, row + 0.98, cut + gap / 3, row + 0.02)
        else:
            yield _box(0, row + 0.14, length, row + 0.86, item.colour)
        if not math.isnan(was):
            yield _line(placed(was), row + 0.02, placed(was), row + 0.98, dashed=True)
        for kind, level in item.limits:
            yield _line(placed(level), row + 0.04, placed(level), row + 0.96)
            # The arrow points to the side that the quota allows.
            arrow, anchor = ("▸", "start") if kind == "floor" else ("◂", "end")
            yield _text(placed(level), middle, arrow, size=14, anchor=anchor)
        # At the end of a pale bar, the number would seem to be that bar's.
        end = (
            high if item.track else placed(max(one for one in (0.0, item.value, was) if not math.isnan(one)))
        )
        if known:
            yield _text(end, middle, written(item.value, self.digits), dx=6, bold=True, fit=52)
        else:
            yield _text(end, middle, item.instead, dx=6, soft=True)


@dataclass(frozen=True)
class TileChart:
    """A tile for each region, shaded by its distance from `centre`. The key ends at about `home`.

    `sides` has a name and a colour for the values under the centre, and for those over it. `places` are the
    tiles' columns and rows, or None for a grid.
    """

    title: str
    items: Sequence[Item]
    home: float
    sides: Sides
    places: Sequence[Sequence[float]] | None = None
    note: str = ""
    centre: float = 0.0

    def drawn(self, pinned: Pinned, picked: int | None) -> Drawing:
        count = len(self.items)
        across = 8 if count > 24 else 5
        places = self.places or [(at % across, at // across) for at in range(count)]
        columns, rows = zip(*places)
        west, east, north, south = min(columns), max(columns) + 1, min(rows), max(rows) + 1
        reach = _round_up(self.home)
        colours = [colour for _, colour in self.sides]
        marks = []
        for item, (x, y) in zip(self.items, places):
            value, was = item.value, _pinned_value(item, pinned)
            off = round(value - self.centre, 12)
            shaded = not math.isnan(off) and off != 0
            depth = _depth(off / reach) if shaded else _depth(0)
            ink = "#FFFFFF" if depth > 0.72 else TEXT
            corners = x + 0.025, y + 0.035, x + 0.975, y + 0.965
            marks.append(_box(*corners, colours[off > 0] if shaded else TEXT, opacity=depth))
            now, before = (written(one, 2 if abs(one) < 100 else 3) for one in (value, was))
            words = now if value and not math.isnan(value) else ""
            if abs(value - was) > 1e-6 * reach and now != before:
                words = f"{before}→{now}"
            name = clipped(item.name, 10 if self.places else 104 // across)
            look = {"anchor": "middle", "colour": ink, "span": 0.9}
            marks.append(_text(x + 0.5, y + 0.29, name, size=10.5 if self.places else 12, **look))
            marks.append(_text(x + 0.5, y + 0.7, words, bold=True, **look))
            marks.append(_target(item, pinned, *corners))
        # Japan leaves room for the key in the sea to its north-west. A grid has it above.
        start, step, top = (west + 0.4, 0.6, north + 1.2) if self.places else (0.3, across / 16, north - 0.85)
        for at in range(9):
            share = (at - 4) / 4
            fill, depth = colours[share > 0] if share else TEXT, _depth(share)
            marks.append(
                _box(start + at * step, top, start + (at + 1) * step, top + 0.3, fill, opacity=depth)
            )
            if at % 2 == 0:
                key = written(share * reach)
                marks.append(_text(start + (at + 0.5) * step, top + 0.3, key, dy=9, size=12, anchor="middle"))
        marks.append(_text(start, top, f"← {self.sides[0][0]}", dy=-9, size=12))
        marks.append(_text(start + 9 * step, top, f"{self.sides[1][0]} →", dy=-9, size=12, anchor="end"))
        above = 0 if self.places else 52
        unit = self.items[0].facts[0].unit
        return {
            "title": self.title,
            "note": ". ".join(filter(None, [unit, self.note])),
            "height": round((south - north) * (31.5 if self.places else 38)) + above + 4,
            "pad": [2, above + 2, 2, 2],
            "x": [west, east],
            "y": [north, south],
            "tiles": {"count": count, "key": [start, top, 9 * step]},
            "marks": marks,
        }


@dataclass(frozen=True)
class FlowChart:
    """Net moves between places, from the left to the right. A ribbon of `home` people fills a row.

    `before` and `after` count the people in each place. With no `after`, the chart says `instead`.
    """

    title: str
    places: Sequence[str]
    before: Sequence[float]
    after: Sequence[float] | None
    sides: tuple[str, str]
    colour: str
    home: float
    note: str = ""
    instead: str = ""

    @property
    def items(self) -> list[Item]:
        return [*self._ends(), *(item for *_, item in self._moves())]

    def _ends(self) -> list[Item]:
        if self.after is None:
            return []
        return [
            Item(
                f"{self.sides[1]}: {place}",
                [
                    Fact("Count", after, _PEOPLE),
                    Fact(f"Count with {self.sides[0].lower()}", before, _PEOPLE),
                    Fact("Change", change, _PEOPLE),
                ],
            )
            for place, before, after, change in zip(self.places, self.before, self.after, self._changes())
        ]

    def _changes(self) -> list[float]:
        changes = [after - before for before, after in zip(self.before, self.after or self.before)]
        return [change if abs(change) > 1e-8 * sum(self.before) else 0.0 for change in changes]

    def _moves(self) -> Iterator[tuple[int, int, Item]]:
        """Those who leave each place are shared among the places that gain, in proportion to the gains."""
        changes = self._changes()
        moved = sum(change for change in changes if change > 0)
        for source, lost in enumerate(changes):
            for target, gained in enumerate(changes):
                if lost < 0 < gained:
                    name = f"{self.sides[1]}: {self.places[source]} → {self.places[target]}"
                    yield source, target, Item(name, [Fact("Net move", -lost * gained / moved, _PEOPLE)])

    def drawn(self, pinned: Pinned, picked: int | None) -> Drawing:
        per_person, changes = 0.9 / self.home, self._changes()
        ends, rows = self._ends(), len(self.places)
        marks = [
            _text(0, 0, self.sides[0], dx=-10, dy=-6, anchor="end", soft=True, size=12, fit=94),
            _text(1, 0, self.sides[1], dx=10, dy=-6, soft=True, size=12),
        ]
        tops = [row + 0.5 - abs(change) * per_person / 2 for row, change in enumerate(changes)]
        labels = []
        first, last = whole_people(self.before), whole_people(self.after or self.before)
        kept = [_pinned_value(end, pinned) for end in ends]
        for source, target, item in self._moves():
            depth = item.value * per_person
            start, end = tops[source], tops[target]
            tops[source], tops[target] = start + depth, end + depth
            # The last place is having no job.
            colour = GREY if target == rows - 1 else self.colour
            at = [0, _short(start), 1, _short(end), _short(depth)]
            words = _move(first, last, source, target)
            tip = _tip(item, pinned) + self._remark(words)
            marks.append({"is": "ribbon", "at": at, "colour": colour, "opacity": 0.7, "tip": tip})
            # The number stands at the end where this ribbon has parted from the others.
            spreads = sum(change > 0 for change in changes) >= sum(change < 0 for change in changes)
            x, y, anchor, dx = (1, end, "end", -8) if spreads else (0, start, "start", 8)
            if not math.isnan(_pinned_value(item, pinned)):
                words += f" (pinned {_move(first, whole_people(kept), source, target)})"
            # Beside a thin ribbon, on the side that it curves away from.
            side = 1 if y > (start + end) / 2 else -1
            thin = side * (10 + _FLOW_ROW * depth / 2) if _FLOW_ROW * depth < 16 else 0
            labels.append(
                _text(x, y + depth / 2, words, dx=dx, dy=round(thin), anchor=anchor, bold=True, size=14)
            )
        for row, (place, before, after, change) in enumerate(zip(self.places, first, last, changes)):
            middle, half = row + 0.5, max(abs(change) * per_person / 2, 0.015)
            marks.append(_text(0, middle, place, dx=-10, dy=-9, anchor="end", bold=True, fit=94))
            marks.append(_text(0, middle, written(before, self._digits), dx=-10, dy=9, anchor="end"))
            for x, moves in ((0, change < 0), (1, change > 0)):
                reach = half if moves else 0.015
                marks.append(_box(x - 0.012, middle - reach, x + 0.012, middle + reach, TEXT))
            if ends:
                shown = after - before if change else 0.0
                count = f"{written(after, self._digits)} ({'+' * (shown > 0)}{written(shown)})"
                marks.append(_text(1, middle, place, dx=10, dy=-9, bold=True, fit=110))
                marks.append(_text(1, middle, count, dx=10, dy=9, fit=110))
                marks.append(_target(ends[row], pinned, 1, row + 0.15, 1, row + 0.85, grow=[0, 120]))
                marks[-1]["tip"] += self._remark(count)
        if not labels:
            labels.append(
                _text(0.5, rows / 2, self.instead or "nobody moves", anchor="middle", soft=True, dy=-14)
            )
        return {
            "title": self.title,
            "note": self.note,
            "height": _FLOW_ROW * rows + 24,
            "pad": [106, 18, 122, 6],
            "x": [0, 1],
            "y": [0, rows],
            "marks": [*marks, *labels],
        }

    def _remark(self, label: str) -> list[str]:
        """For the hover, since counts that keep their total are not always rounded to the nearest."""
        rounded = round(sum(self.before)) >= 100
        return [f"{label} in whole people, rounded so that they add up. Before rounding:"] * rounded

    @property
    def _digits(self) -> int:
        return 3 if sum(self.before) < 1e4 else 4


def whole_people(counts: Sequence[float]) -> list[float]:
    """Counts rounded so that they keep their total. Under 100 in all, they may be shares, and stay exact."""
    total = round(sum(counts))
    return list(counts) if total < 100 else largest_remainders(np.array(counts), total).tolist()


def _move(before: list[float], after: list[float], source: int, target: int) -> str:
    """A ribbon's number, from the counts as they are shown, so that the picture adds up."""
    gains = [max(end - start, 0.0) for start, end in zip(before, after)]
    people = max(before[source] - after[source], 0.0) * gains[target] / (sum(gains) or 1.0)
    if round(sum(before)) < 100:
        return written(people)
    return written(round(people)) if round(people) else "<1"


_PEOPLE = "applicants"
_FLOW_ROW = 76  # pixels
Chart = BarChart | TileChart | FlowChart


@dataclass(frozen=True)
class Scene:
    """Words, and columns of charts. The columns share `WIDTH` by `shares`, or stack where it is lacking."""

    message: str
    columns: Sequence[Sequence[Chart]]
    shares: Sequence[float] = (0.5, 0.5)

    def drawn(self, pinned: Pinned | None = None, picked: int | None = None) -> list[Drawing]:
        return [
            {"width": round(WIDTH * share), "charts": [chart.drawn(pinned or {}, picked) for chart in column]}
            for column, share in zip(self.columns, self.shares)
        ]

    def facts(self) -> dict[tuple[str, str], Fact]:
        """Every value in the picture, by subject and measure."""
        items = (item for column in self.columns for chart in column for item in chart.items)
        return {(item.name, fact.measure): fact for item in items for fact in item.facts}


# ---- Scales never change as a slider moves, so a mark that shrinks means a value that shrinks.


def _placed(value: float, low: float, high: float) -> float:
    """Where a bar ends. Past the axis it grows ever more slowly, and so stays within the margin."""
    end = min(max(value, low), high)
    return end * (1 + _MARGIN * (1 - math.sqrt(end / value))) if end else 0.0


def _depth(share: float) -> float:
    """A tile's opacity, which grows as a bar does, past the end of its key too."""
    return round(0.2 + 0.8 * _placed(abs(share), 0, 1) / (1 + _MARGIN), 3) if share else 0.07


def _round_up(value: float) -> float:
    if not value:
        return 0.0
    power = 10.0 ** math.floor(math.log10(abs(value)))
    first = next(one for one in (1, 1.2, 1.6, 2, 3, 4, 6, 8, 10) if one * power >= abs(value) * (1 - 1e-6))
    return math.copysign(_short(first * power), value)


def round_values(low: float, high: float, rough: float, firsts: Sequence[float]) -> list[float]:
    """The multiples in a range of the least step from `rough` up that is in `firsts`, times a power of 10."""
    power = 10.0 ** math.floor(math.log10(rough))
    step = power * next(one for one in firsts if one * power >= rough * (1 - 1e-9))
    places = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return [float(f"{at * step:.12g}") for at in places]


# ---- Marks and words.


def written(value: float, digits: int = 3) -> str:
    return compact(value, 4 if 1e3 <= abs(value) < 1e4 else digits).replace("inf", "∞")


def clipped(name: str, most: int) -> str:
    """A name on one line, at most this many letters wide."""
    name = " ".join(name.split())
    if _letters(name) <= most:
        return name
    # Names often differ only at the end, as in "District of the North 12".
    start, end = name[:most], name[-3:]
    while _letters(start + end) >= most:
        start = start[:-1]
    return f"{start.rstrip()}…{end}"


def _letters(text: str) -> int:
    return len(text) + (
        0 if text.isascii() else sum(unicodedata.east_asian_width(one) == "W" for one in text)
    )


def _short(value: float) -> float:
    return float(f"{value:.5g}")


def _exact(value: float) -> float | str | None:
    """For JSON, which has no NaN or infinity. The solvers' rounding goes too, so that equal frames match."""
    return float(f"{value + 0.0:.7g}") if math.isfinite(value) else None if math.isnan(value) else str(value)


def _pinned_value(item: Item, pinned: Pinned) -> float:
    return pinned.get((item.name, item.facts[0].measure), math.nan)


def _tip(item: Item, pinned: Pinned) -> list[Any]:
    facts = [[measure, _exact(value), unit] for measure, value, unit in item.facts]
    for fact in facts if pinned else ():
        fact.append(_exact(pinned.get((item.name, str(fact[0])), math.nan)))
    return [item.name, facts]


def _mark(kind: str, at: Iterable[float], **look: Any) -> Drawing:
    return {"is": kind, "at": [_short(one) for one in at], **look}


def _box(left: float, top: float, right: float, bottom: float, colour: str, **look: Any) -> Drawing:
    return _mark("box", (left, top, right, bottom), colour=colour, **look)


def _line(*ends: float, **look: Any) -> Drawing:
    return _mark("line", ends, **look)


def _text(x: float, y: float, text: str, **look: Any) -> Drawing:
    """`dx` and `dy` move it, in pixels. It is squeezed into `fit` pixels, or into `span` of the x scale."""
    return _mark("text", (x, y), text=text, **{name: value for name, value in look.items() if value})


def _target(item: Item, pinned: Pinned, *corners: float, **look: Any) -> Drawing:
    """An empty box to point at. `grow` adds pixels to its left and right."""
    return _mark("box", corners, tip=_tip(item, pinned), **look) | (
        {} if item.pick is None else {"pick": item.pick}
    )
