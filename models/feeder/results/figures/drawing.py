"""Where the buses and their names stand in a drawing of the feeder: on its coordinates, or as a tree.

Places are in pixels of a drawing that fits a laptop's screen, from its top left.
"""

import math
import os
import re
from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from .layout import place_buses
from .plots import Trace

WIDTH_PX = 1100
MARK_PX = 14
"""The room for each mark that stands beneath a bus."""

_MOST_HEIGHT_PX = 860
_MARGIN_PX = 40
_COLUMN_PX, _WIDEST_COLUMN_PX = 32, 110
_ROW_PX, _LEAST_ROW_PX = 38, 24
_LABEL_CHARACTERS = 20
_CHARACTER_PX, _LABEL_HEIGHT_PX = 6.6, 13
# With fewer distinct points than this share of the buses, a map would hide most of the network.
_LEAST_PLACED_SHARE = 0.5
_MOST_HIDDEN_SHARE = 0.2
# Coordinates that look like degrees but span more than this are those of a schematic.
_MOST_DEGREES = 3
_SIDES = {"top center": (0, -1), "middle right": (1, 0), "middle left": (-1, 0), "bottom center": (0, 1)}

Point = tuple[float, float]


class Drawing:
    """The places are the same in every year. `marks` has the number of marks beneath each bus."""

    def __init__(self, network: pl.DataFrame, marks: dict[str, int], *, may_map: bool = True) -> None:
        self.parent_of: dict[str, str | None] = dict(network.select("bus", "parent_bus").iter_rows())
        self._marks = marks
        placed = network.drop_nulls(["x", "y"])
        self.is_map = may_map and placed.n_unique(["x", "y"]) >= max(2, _LEAST_PLACED_SHARE * network.height)
        self.unplaced = network.height - placed.height if self.is_map else 0
        self.places: dict[str, Point] = {}
        spacing_px = self._place_on_map(placed) if self.is_map else self._place_as_tree()
        self.bus_px = float(np.clip(0.6 * spacing_px, 6, 13))
        self.is_roomy = spacing_px >= _COLUMN_PX
        self.hides_buses = (
            self.is_map and _share_overlapping(self.places.values(), self.bus_px) > _MOST_HIDDEN_SHARE
        )
        self.prefix = _shared_words(list(self.parent_of)[1:])

    def _place_as_tree(self) -> float:
        cells = place_buses(self.parent_of)
        columns, rows = (1 + max(each) for each in zip(*cells.values(), strict=True))
        wanted_px = np.clip(10 + _CHARACTER_PX * max(map(len, cells)), _COLUMN_PX, _WIDEST_COLUMN_PX)
        self._column_px = float(min(wanted_px, (WIDTH_PX - _MARGIN_PX) / columns))
        row_px = float(np.clip(_MOST_HEIGHT_PX / rows, _LEAST_ROW_PX, _ROW_PX))
        heights = [row_px] * rows
        for bus, (_, row) in cells.items():
            heights[row] = max(heights[row], row_px + MARK_PX * self._marks.get(bus, 0))
        *tops, self.height_px = accumulate(heights, initial=_MARGIN_PX / 2)
        self.width_px = self._column_px * columns + _MARGIN_PX
        for bus, (column, row) in cells.items():
            self.places[bus] = _MARGIN_PX / 2 + (column + 0.5) * self._column_px, tops[row]
        return self._column_px

    def _place_on_map(self, placed: pl.DataFrame) -> float:
        points = placed.select("x", -pl.col("y")).to_numpy()
        is_degrees = (np.abs(points) <= [180, 90]).all() and np.ptp(points, axis=0).max() < _MOST_DEGREES
        points = (points - points.min(axis=0)) * [np.cos(np.radians(points[0, 1])) if is_degrees else 1, 1]
        # A few buses need no whole screen.
        room_px = np.array([WIDTH_PX - 4 * _MARGIN_PX, min(_MOST_HEIGHT_PX, 110 * len(points) ** 0.5)])
        points = points / (points.max(axis=0) / room_px).max() + [2 * _MARGIN_PX, _MARGIN_PX / 2]
        self.width_px, self.height_px = (points.max(axis=0) + np.array([2 * _MARGIN_PX, _MARGIN_PX])).tolist()
        known = {
            bus: (round(x, 2), round(y, 2))
            for bus, (x, y) in zip(placed["bus"], points.tolist(), strict=True)
        }
        for bus, parent in self.parent_of.items():
            self.places[bus] = known.get(bus) or self.places.get(parent or "") or next(iter(known.values()))
        lengths = [self.length_px(bus) for bus, parent in self.parent_of.items() if parent]
        return float(np.median([each for each in lengths if each > 0]))

    def at(self, buses: Iterable[str], below_px: Iterable[float] | None = None) -> Trace:
        """A trace without any point would lose its place in the legend, so it gets an empty one."""
        points = [self.places[bus] for bus in buses]
        drops = [0.0] * len(points) if below_px is None else below_px
        return {
            "type": "scatter",
            "x": [round(x, 2) for x, _ in points] or [None],
            "y": [round(y + drop, 2) for (_, y), drop in zip(points, drops, strict=True)] or [None],
        }

    def _route(self, bus: str) -> list[Point]:
        (x, y), start = self.places[bus], self.places[self.parent_of[bus] or bus]
        if self.is_map or y == start[1]:
            return [start, (x, y)]
        turn = x - self._column_px / 2
        return [(turn, start[1]), (turn, y), (x, y)]

    def length_px(self, bus: str) -> float:
        return math.dist(self.places[bus], self.places[self.parent_of[bus] or bus])

    def branches_to(self, buses: Iterable[str]) -> Trace:
        points = [point for bus in buses for point in (*np.round(self._route(bus), 2).tolist(), (None, None))]
        xs, ys = zip(*points or [(None, None)], strict=True)
        return {"type": "scatter", "mode": "lines", "x": xs, "y": ys, "hoverinfo": "skip"}

    def middles(self, buses: Iterable[str]) -> Trace:
        """Halfway along the last stretch of each one's branch."""
        points = [np.mean(self._route(bus)[-2:], axis=0).round(2) for bus in buses]
        return {
            "type": "scatter",
            "x": [x for x, _ in points] or [None],
            "y": [y for _, y in points] or [None],
        }

    def labels(self, first: Iterable[str] = (), outline_px: float = 0) -> Trace:
        """As many names as fit: the substation's, those of `first`, the feeders' ends, and then the
        others.
        """
        feeding = set(self.parent_of.values())
        ends = [bus for bus in self.parent_of if bus not in feeding]
        important = [next(iter(self.parent_of)), *first]
        canvas, shown = self._canvas(), {}
        for bus in dict.fromkeys([*important, *ends, *self.parent_of]):
            text = self._short(bus)
            sides = list(_SIDES) if self.is_map else ["top center", *["middle right"] * (bus in ends)]
            # A name may have to cross a branch, but nothing may cover a bus or another name.
            for most in (0, _Canvas.BRANCH)[: 1 + (bus in important or self.is_roomy or not self.is_map)]:
                free = (side for side in sides if canvas.claim(self._box(bus, text, side, outline_px), most))
                if side := next(free, None):
                    shown[bus] = text, side
                    break
        return {
            **self.at(shown),
            "mode": "markers+text",
            # Text beside an unseen marker keeps its distance from the bus when the reader zooms.
            "marker": {"size": self.bus_px + 2 + 2 * outline_px, "color": "rgba(0,0,0,0)"},
            "text": [text for text, _ in shown.values()],
            "textposition": [side for _, side in shown.values()],
            "textfont": {"size": 11},
            "cliponaxis": False,
            "hoverinfo": "skip",
            "showlegend": False,
        }

    def _short(self, bus: str) -> str:
        name, half = bus.removeprefix(self.prefix), _LABEL_CHARACTERS // 2
        return name if len(name) <= _LABEL_CHARACTERS else f"{name[: half - 1]}…{name[-half:]}"

    def _box(self, bus: str, text: str, side: str, outline_px: float) -> tuple[np.ndarray, np.ndarray]:
        """A label's centre, and half of its size."""
        half = np.array([_CHARACTER_PX * len(text) + 4, _LABEL_HEIGHT_PX]) / 2
        return np.add(
            self.places[bus], np.multiply(_SIDES[side], half + self.bus_px / 2 + outline_px + 3)
        ), half

    def _canvas(self) -> "_Canvas":
        canvas = _Canvas(self.width_px, self.height_px)
        for bus in self.parent_of:
            for start, end in pairwise(self._route(bus)):
                canvas.draw_branch(start, end)
        for bus, (x, y) in self.places.items():
            for mark in range(1 + self._marks.get(bus, 0)):
                canvas.fill(np.array([x, y + MARK_PX * mark]), np.full(2, self.bus_px / 2))
        return canvas

    def caption(self) -> str:
        """How to read the drawing itself."""
        sentences = [
            "Buses stand at the file's coordinates, joined by straight lines."
            if self.is_map
            else "The substation is at the top left."
        ]
        if self.unplaced:
            sentences.append(
                f"Those without coordinates ({self.unplaced:,}) stand at the bus that feeds them."
            )
        if self.prefix:
            sentences.append(f"Names are shown without “{self.prefix.strip()}”.")
        if not self.is_roomy:
            sentences.append("Drag to zoom, and point at a bus for its name and figures.")
        return " ".join(sentences)

    def layout(self, above_px: float) -> dict[str, Any]:
        """With so much room for a scale above the buses. On a wider screen, a small tree stays at the
        left.
        """
        hidden = {"visible": False}
        return {
            "margin": {"l": 4, "r": 4, "t": 20, "b": 0},
            "xaxis": {**hidden, "range": [0, self.width_px]},
            "yaxis": {**hidden, "range": [self.height_px, -above_px]}
            | ({"scaleanchor": "x"} if self.is_map else {}),
            "hovermode": "closest",
            "legend": {"y": 1, "itemdoubleclick": False},
        }


class _Canvas:
    """What each pixel holds, so that a name goes where there is room."""

    BRANCH, TAKEN = 1, 2
    _BORDER_PX = 200

    def __init__(self, width_px: float, height_px: float) -> None:
        border = self._BORDER_PX
        self._pixels = np.full((int(width_px) + 2 * border, int(height_px) + 2 * border), self.TAKEN, np.int8)
        self._pixels[border:-border, border - _LABEL_HEIGHT_PX : -border] = 0

    def _area(self, centre: np.ndarray, half: np.ndarray) -> np.ndarray:
        (left, top), (right, bottom) = (np.round([centre - half, centre + half]) + self._BORDER_PX).astype(
            int
        )
        return self._pixels[left:right, top:bottom]

    def draw_branch(self, start: Point, end: Point) -> None:
        points = np.linspace(start, end, 2 + int(math.dist(start, end))) + self._BORDER_PX
        self._pixels[tuple(points.astype(int).T)] = self.BRANCH

    def fill(self, centre: np.ndarray, half: np.ndarray) -> None:
        self._area(centre, half)[:] = self.TAKEN

    def claim(self, box: tuple[np.ndarray, np.ndarray], most: int) -> bool:
        """Take a box if no pixel of it holds more than `most`."""
        if is_free := self._area(*box).max() <= most:
            self.fill(*box)
        return bool(is_free)


def _share_overlapping(places: Iterable[Point], bus_px: float) -> float:
    points = np.array(list(places))
    return float(np.mean(np.asarray(KDTree(points).query(points, k=2)[0])[:, 1] < bus_px))


def _shared_words(names: list[str]) -> str:
    """The whole words that nearly all names begin with, which tell the reader nothing."""
    ordered, spared = sorted(names), len(names) // 10
    if len(ordered) < 3 or max(map(len, ordered)) <= 6:
        return ""
    starts = (
        os.path.commonprefix([ordered[first], ordered[first - spared - 1]])  # noqa: RUF071
        for first in range(spared + 1)
    )
    words = re.match(r".*[ _.:/-]", max(starts, key=len))
    if words is None:
        return ""
    shortened = {name.removeprefix(words[0]) for name in names}
    return words[0] if len(shortened) == len(names) and "" not in shortened else ""
