"""Charts as inline SVG. Marks are given styles by name, and the style sheet colours them."""

from typing import NamedTuple, Self
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import ArrayLike

from streamer.web.reports.axes import Axis
from streamer.web.reports.page import Content, tag


class Size(NamedTuple):
    width: int
    height: int
    ticks: int


HALF = Size(420, 270, 6)
THIRD = Size(330, 230, 6)

_TOP, _RIGHT, _BOTTOM = 24, 18, 40
_DIGIT = 7  # the width of one


class Chart:
    def __init__(self, x: Axis, y: Axis, size: Size = HALF) -> None:
        self._x, self._y, self._size = x, y, size
        self._left = 10 + _DIGIT * max([3, *(len(label) for _, label in y.ticks(size.ticks))])
        self._width, self._height = size.width - self._left - _RIGHT, size.height - _TOP - _BOTTOM
        self._marks: list[Element] = []

    def line(self, style: str, x: ArrayLike, y: ArrayLike, name: str = "") -> Self:
        tip = [tag("title", name)] if name else []
        return self._draw(f"line.{style}", "L".join(self._points(x, y)), *tip)

    def band(self, style: str, x: ArrayLike, low: ArrayLike, high: ArrayLike) -> Self:
        outline = self._points(x, low) + self._points(x, high)[::-1]
        return self._draw(f"band.{style}", "L".join(outline))

    def dots(self, style: str, x: ArrayLike, y: ArrayLike) -> Self:
        return self._draw(f"dots.{style}", "M".join(f"{at}h0" for at in self._points(x, y)))

    def level(self, style: str, y: float) -> Self:
        return self.line(style, [self._x.low, self._x.high], [y, y])

    def figure(self, title: str, *remarks: Content) -> Element:
        # An inner svg clips its marks, and needs no id as a clip path would.
        place = {"x": self._left, "y": _TOP, "width": self._width, "height": self._height}
        drawing = tag(
            "svg.chart",
            *self._frame(),
            tag("svg", *self._marks, **place),
            viewBox=f"0 0 {self._size.width} {self._size.height}",
            role="img",
            aria_label=f"{title}: {self._y.title} against {self._x.title}",
        )
        return tag("figure", tag("figcaption", tag("b", title), " ", *remarks), drawing)

    def _draw(self, style: str, path: str, *children: Element) -> Self:
        if path:
            self._marks.append(tag(f"path.{style}", *children, d=f"M{path}"))
        return self

    def _points(self, x: ArrayLike, y: ArrayLike) -> list[str]:
        points = np.column_stack(
            [self._width * self._x.share(x), self._height * (1 - self._y.share(y))]
        )
        return [f"{a:.1f} {b:.1f}" for a, b in points[~np.isnan(points).any(axis=1)].tolist()]

    def _frame(self) -> list[Element]:
        left, floor = self._left, _TOP + self._height
        parts = [
            tag("text.title", self._y.title, x=0, y=12),
            tag("text.title.middle", self._x.title, x=left + self._width // 2, y=floor + 35),
        ]
        for value, label in self._y.ticks(self._size.ticks):
            y = round(floor - self._height * float(self._y.share(value)), 1)
            parts.append(tag("path.grid", d=f"M{left} {y}h{self._width}"))
            parts.append(tag("text.end", label, x=left - 7, y=y + 4))
        for value, label in self._x.ticks(self._size.ticks):
            x = round(left + self._width * float(self._x.share(value)), 1)
            parts.append(tag("path.axis", d=f"M{x} {floor}v4"))
            parts.append(tag("text.middle", label, x=x, y=floor + 17))
        return [*parts, tag("path.axis", d=f"M{left} {floor}h{self._width}")]
