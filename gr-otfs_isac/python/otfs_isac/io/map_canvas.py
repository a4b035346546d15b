"""A map with equal scales, drawn with Pillow.

Every run ends with one. Loading Matplotlib and drawing with it takes about half a second, which
is a large share of a short replay.
"""

import io
import math
from functools import cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageColor, ImageDraw, ImageFont

from ..scene.geometry import Floats
from .whole_files import replace_whole

Marker = Literal["dot", "star", "triangle", "box", "line"]

# Sizes are in pixels.
_WIDTH = 800
_LEFT, _RIGHT, _TOP, _BOTTOM = 110, 30, 50, 110
_FINE = 2  # shapes are drawn so many times larger and then shrunk, which smooths their edges
_TICK_SPACING = 90
_SHAPES = 0.4, 1.1  # the least and the most height over width
_MARGIN = 0.09  # of what is shown, on each side
_LABEL_GAP, _LABEL_REACH = 10, 30  # from a point to its label's corner, and to about its middle
_CORNERS = np.array([[1, -1], [-1, -1], [1, 1], [-1, 1]])

_TURNS = np.exp(2j * np.pi * (np.arange(10) / 10 - 1 / 4))
_OUTLINES = {
    "star": _TURNS * np.tile([1, 0.4], 5),
    "triangle": np.array([-1j, 1 + 1j, -1 + 1j]),
    "box": np.array([-2 - 0.8j, 2 - 0.8j, 2 + 0.8j, -2 + 0.8j]),
    "line": np.array([-2 - 0.25j, 2 - 0.25j, 2 + 0.25j, -2 + 0.25j]),
}


@cache
def _font(size: int, is_bold: bool = False) -> Any:
    name = f"DejaVuSans{'-Bold' * is_bold}.ttf"
    try:
        return ImageFont.truetype(name, size)
    except OSError:  # the system has none, but Matplotlib brings its own
        import matplotlib

        return ImageFont.truetype(str(Path(matplotlib.get_data_path(), "fonts/ttf", name)), size)


def _mark(
    pen: Any, at: ArrayLike, marker: Marker, radius: float, colour: str | tuple[int, ...]
) -> None:
    """`at` and `radius` are in the pen's own pixels."""
    x, y = np.asarray(at).tolist()
    if marker == "dot":
        pen.ellipse([x - radius, y - radius, x + radius, y + radius], fill=colour)
    else:
        pen.polygon((complex(x, y) + radius * _OUTLINES[marker]).view(float).tolist(), fill=colour)


class MapCanvas:
    """Shows all of `shown_m` [place, 2]. Shapes lie in the order drawn, and all labels on top."""

    def __init__(self, shown_m: Floats) -> None:
        low_m, high_m = shown_m.min(axis=0), shown_m.max(axis=0)
        spans_m = np.maximum(high_m - low_m, 1) * (1 + 2 * _MARGIN)
        self._size = np.array([_WIDTH, round(_WIDTH * np.clip(spans_m[1] / spans_m[0], *_SHAPES))])
        self._middle_m, self._per_m = (low_m + high_m) / 2, float((self._size / spans_m).min())
        self._shapes = Image.new("RGB", (_FINE * self._size).tolist(), "white")
        self._pen = ImageDraw.Draw(self._shapes, "RGBA")
        self._labels: list[tuple[Floats, Floats, str, str, bool]] = []
        self._keys: dict[str, tuple[Marker, str]] = {}

    def _pixels(self, places_m: ArrayLike) -> Floats:
        """From the map's upper left corner."""
        return self._size / 2 + (np.asarray(places_m) - self._middle_m) * self._per_m * [1, -1]

    def _fine(self, places_m: ArrayLike) -> list[float]:
        return (_FINE * self._pixels(places_m)).ravel().tolist()

    def rectangle(self, corners_m: Floats, colour: str) -> None:
        """Fills the one between two opposite corners, which may lie far outside the map."""
        corners = np.clip(np.sort(self._pixels(corners_m), axis=0), 0, self._size)
        self._pen.rectangle((_FINE * corners).ravel().tolist(), fill=colour)

    def line(self, places_m: ArrayLike, colour: str, width: float) -> None:
        joint = "curve" if width > 3 else None  # slow, and of no use to a thin line
        self._pen.line(self._fine(places_m), colour, round(_FINE * width), joint)

    def fill(self, corners_m: Floats, colour: str) -> None:
        self._pen.polygon(self._fine(corners_m), fill=colour)

    def marks(self, places_m: Floats, marker: Marker, radius: float, colour: str) -> None:
        parsed = ImageColor.getrgb(colour)  # else most of a dot's time
        for at in _FINE * self._pixels(places_m):
            _mark(self._pen, at, marker, _FINE * radius, parsed)

    def label(
        self, text: str, at_m: Floats, busy_m: Floats, colour: str = "black", is_bold: bool = False
    ) -> None:
        """Writes beside a point, at the corner that is farthest from the busy places [place, 2]."""
        at = self._pixels(at_m)
        tried = at + _LABEL_REACH * _CORNERS
        room = np.linalg.norm(tried[:, None] - self._pixels(busy_m), axis=2)
        corner = _CORNERS[room.min(axis=1, initial=np.inf).argmax()]
        self._labels.append((np.add(at, [_LEFT, _TOP]), corner, text, colour, is_bold))

    def key(self, text: str, marker: Marker, colour: str) -> None:
        """Adds to the legend, unless it has this text already."""
        self._keys.setdefault(text, (marker, colour))

    def save(self, path: Path, title: str) -> None:
        """As PNG, with the axes, the title and the legend."""
        width, height = self._size.tolist()
        page = Image.new("RGB", (_LEFT + width + _RIGHT, _TOP + height + _BOTTOM), "white")
        page.paste(self._shapes.reduce(_FINE), (_LEFT, _TOP))
        pen = ImageDraw.Draw(page)
        pen.text((_LEFT + width / 2, _TOP / 2), title, "black", _font(20), "mm")
        self._draw_axes(page, pen)
        self._draw_labels(page, pen)
        self._draw_legend(page, pen)
        picture = io.BytesIO()
        page.save(picture, "png", compress_level=3)
        replace_whole(path, picture.getvalue())

    def _ticks(self, axis: int) -> list[tuple[float, str]]:
        """The pixel and the text of each, at steps of 1, 2 or 5 times a power of ten."""
        least_m = _TICK_SPACING / self._per_m
        power = 10.0 ** math.floor(math.log10(least_m))
        step_m = next(step * power for step in (1, 2, 5, 10) if step * power >= least_m)
        ends_m = self._middle_m[axis] + np.array([-0.5, 0.5]) * self._size[axis] / self._per_m
        steps = np.arange(math.ceil(ends_m[0] / step_m), math.floor(ends_m[1] / step_m) + 1)
        pixels = self._pixels(np.outer(steps * step_m, [1, 1]))[:, axis].round().tolist()
        texts = (f"{value:.9g}".replace("-", "\N{MINUS SIGN}") for value in steps * step_m)
        return list(zip(pixels, texts, strict=True))

    def _draw_axes(self, page: Any, pen: Any) -> None:
        right, bottom, font = _LEFT + _WIDTH, page.height - _BOTTOM, _font(17)
        pen.line([_LEFT, _TOP, _LEFT, bottom, right, bottom], "black")
        for x, text in self._ticks(0):
            pen.line([_LEFT + x, bottom, _LEFT + x, bottom + 6], "black")
            pen.text((_LEFT + x, bottom + 10), text, "black", font, "ma")
        for y, text in self._ticks(1):
            pen.line([_LEFT - 6, _TOP + y, _LEFT, _TOP + y], "black")
            pen.text((_LEFT - 10, _TOP + y), text, "black", font, "rm")
        pen.text(((_LEFT + right) / 2, bottom + 36), "x (m)", "black", font, "ma")
        upright = Image.new("RGB", (60, 22), "white")
        ImageDraw.Draw(upright).text((30, 11), "y (m)", "black", font, "mm")
        page.paste(upright.rotate(90, expand=True), (4, (_TOP + bottom) // 2 - 30))

    def _draw_labels(self, page: Any, pen: Any) -> None:
        for at, corner, text, colour, is_bold in self._labels:
            style = {"font": _font(16, is_bold), "stroke_width": 2, "spacing": 0}
            size = np.array(pen.multiline_textbbox((0, 0), text, **style)[2:])
            start = np.minimum(at + _LABEL_GAP * corner - size * (corner < 0), page.size - size)
            align = "left" if corner[0] > 0 else "right"
            place = np.maximum(start, 0).tolist()
            pen.multiline_text(place, text, colour, align=align, stroke_fill="white", **style)

    def _draw_legend(self, page: Any, pen: Any) -> None:
        widths = [pen.textlength(text, _font(17)) + 80 for text in self._keys]
        x, y = (page.width - sum(widths)) / 2, page.height - 24
        for (text, (marker, colour)), width in zip(self._keys.items(), widths, strict=True):
            swatch = Image.new("RGB", (_FINE * 44, _FINE * 28), "white")
            radius = _FINE * (12 if marker == "star" else 8)
            _mark(ImageDraw.Draw(swatch), (_FINE * 22, _FINE * 14), marker, radius, colour)
            page.paste(swatch.reduce(_FINE), (round(x), y - 14))
            pen.text((x + 50, y), text, "black", _font(17), "lm")
            x += width
