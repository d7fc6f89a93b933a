"""Pictures side by side, which zoom and pan together."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh.layouts import column, row
from bokeh.models import (
    Button,
    ColumnDataSource,
    Image,
    ImageRGBA,
    LinearColorMapper,
    PanTool,
    Plot,
    Range1d,
    Spacer,
    WheelZoomTool,
)
from bokeh.palettes import gray

from tvdenoise.arrays import Array
from tvdenoise.ui.preview.panels import Label, Update, position, rms, steppers
from tvdenoise.ui.preview.subject import Answer, Region, Subject, middle, within

# The most pixels to send along a side; those of a large picture to open on; and the most to read.
_SENT, _OPENING, _READ = 768, 512, 4096
# What was removed is black and white at this many deviations of the noise.
_DEVIATIONS = 3
_CLIPPED_PERCENT = 0.1
_BLANK: dict[str, list[Any]] = {name: [] for name in ("image", "x", "y", "dw", "dh")}


class _PicturePanel:
    def __init__(self, name: str, ranges: Sequence[Range1d], aspect: float, is_grey: bool) -> None:
        self.caption = Label(f"{name}-caption", font_weight="600", white_space="nowrap")
        self.caption.box.margin = (4, 0)
        self.around, self.picture = (ColumnDataSource(dict(_BLANK)) for _ in range(2))
        zoom = WheelZoomTool(speed=1 / 400)
        plot = Plot(
            x_range=ranges[1],
            y_range=ranges[0],
            sizing_mode="scale_width",
            width=round(400 * aspect),
            height=400,
            min_border=0,
            toolbar_location=None,
            outline_line_color=None,
            background_fill_color="#e8eaed",
            html_id=name,
        )
        plot.add_tools(PanTool(), zoom)
        plot.toolbar.active_scroll = zoom
        fields: Any = {name: name for name in _BLANK}
        if is_grey:
            fields["color_mapper"] = LinearColorMapper(
                gray(255), low=0.5, high=255.5, low_color=(0, 0, 0, 0.0)
            )
        glyph = Image if is_grey else ImageRGBA
        plot.add_glyph(self.around, glyph(**fields, global_alpha=0.25))
        plot.add_glyph(self.picture, glyph(**fields))
        styles: Any = {"flex": "1 1 0", "min-width": "0", "overflow": "hidden"}
        self.layout = column(self.caption.box, plot, styles=styles, margin=5)


class Pictures:
    """The input, the answer and what was removed; see `panels.Panels`."""

    def __init__(self, subject: Subject, moved: Update) -> None:
        self._subject, part = subject, subject.part
        self._steppers = steppers(subject, [subject.colours], moved)
        self._limits: dict[Any, tuple[float, float]] = {}
        self._shown: Any = None

        lengths = [subject.shape[axis] for axis in subject.drawn]
        pixel = [part.spacing.get(part.axes[axis], 0) for axis in subject.drawn]
        pixel = pixel if all(pixel) else [1, 1]
        opening = lengths if subject.is_whole else np.minimum(lengths, min(_OPENING, subject.side))
        height, width = np.multiply(opening, pixel)
        aspect = float(np.clip(width / height, 0.8, 2.5))
        height = max(height, width / aspect)
        # Rows run down the page.
        signs = np.where(subject.is_reversed, -1, 1) * [-1, 1]
        halves = signs * [height, height * aspect] / np.array(pixel) / 2
        self._home = [(n / 2 - h, n / 2 + h) for n, h in zip(lengths, halves.tolist(), strict=True)]
        self._ranges = [Range1d(*ends) for ends in self._home]
        for own in self._ranges:
            own.on_change("start", lambda attr, old, new: moved())
            own.on_change("end", lambda attr, old, new: moved())
        home = Button(label="Reset view", align="end", html_id="reset")
        home.on_click(self._go_home)
        self.controls = [*self._steppers.values(), home]

        names = "noisy", "answer", "third", "removed-1", "removed-2"
        is_grey = subject.colours is None
        self._panels = [_PicturePanel(name, self._ranges, aspect, is_grey) for name in names]
        top, bottom = (
            [own.layout for own in part] for part in (self._panels[:3], self._panels[3:])
        )
        gap = Spacer(styles={"flex": "1 1 0"}, margin=5)
        self._second_row = row(gap, *bottom, sizing_mode="stretch_width", visible=False)
        first_row = row(*top, sizing_mode="stretch_width")
        self.layout = column(first_row, self._second_row, sizing_mode="stretch_width")

    def view(self) -> tuple[Region, Region]:
        """Return the region that is in view, and the part of it to solve."""
        subject = self._subject
        seen = {axis: position(own, subject.shape[axis]) for axis, own in self._steppers.items()}
        solved = dict(seen)
        is_small = max(subject.shape[axis] for axis in subject.drawn) <= min(_SENT, subject.side)
        for axis, own in zip(subject.drawn, self._ranges, strict=True):
            ends: Any = (0, subject.shape[axis]) if is_small else (own.start, own.end)
            seen[axis] = within(ends, subject.shape[axis])
            if subject.in_blocks:
                seen[axis] = middle(seen[axis], _READ)
            solved[axis] = middle(seen[axis], subject.side)
        return subject.region(seen), subject.region(solved)

    def draw(
        self, seen: Region, solved: Region, answers: Sequence[tuple[str, Answer]], saved: int
    ) -> Update:
        """Prepare to show the input, and up to two named answers of which one is to be `saved`."""
        subject = self._subject
        stride = -(-max(seen[axis][1] - seen[axis][0] for axis in subject.drawn) // _SENT)
        around = self._plane(subject.read(seen), stride)
        noisy = around if seen == solved else self._plane(subject.read(solved), stride)
        black, white = self._contrast(seen, around)
        before = None if self._shown == (seen, solved) else _pixels(around, black, white)

        pictures, differences = [], []
        for index, (name, answer) in enumerate(answers):
            plane = self._plane(answer.data, stride)
            mark = " (to be saved)" if answers[1:] and index == saved else ""
            pictures.append((name + mark, _pixels(plane, black, white)))
            removed = noisy - plane
            amount = rms(removed)
            reach = _DEVIATIONS * (rms(self._plane(answer.sigma, 64)) or amount)
            scale = f"; black to white is ±{reach:.3g}" if reach else ""
            differences.append(
                (f"Removed: {amount:.3g} RMS{scale}", _pixels(removed, -reach, reach))
            )

        def update() -> None:
            first, *others = self._panels
            if self._shown != (seen, solved):
                pixels = _pixels(around, black, white) if before is None else before
                first.picture.data = placed = self._placed(pixels, seen)
                first.caption.set(f"Input: black is {black:.4g}, white {white:.4g}")
                others[0].around.data = dict(_BLANK if seen == solved else placed)
                self._shown = seen, solved
            for panel, (caption, pixels) in zip(others, pictures + differences, strict=False):
                panel.caption.set(caption)
                panel.picture.data = self._placed(pixels, solved)
            self._second_row.visible = len(answers) > 1

        return update

    def _go_home(self) -> None:
        for own, (start, end) in zip(self._ranges, self._home, strict=True):
            own.update(start=start, end=end)

    def _plane(self, values: Array, stride: int) -> Array:
        """Return (rows, columns, colours). Samples are skipped, since averaging would denoise."""
        subject = self._subject
        axes = [*subject.drawn, *([] if subject.colours is None else [subject.colours])]
        values = np.moveaxis(values, axes, range(len(axes)))[::stride, ::stride]
        values = values.reshape(*values.shape[:2], -1)
        if subject.part.color == "cmyk" and values.shape[2] == 4:  # Black adds to each ink.
            return np.asarray(values[..., :3] + values[..., 3:])
        return values[..., :3]

    def _contrast(self, seen: Region, plane: Array) -> tuple[float, float]:
        """Return black and white: those of a sample of the whole channel, or wider if need be."""
        subject, part = self._subject, self._subject.part
        low, high = 0.0, 255.0
        if subject.colours is None or part.samples.dtype != np.uint8 or part.bits not in (None, 8):
            fixed = {axis: seen[axis] for axis in self._steppers if part.axes[axis] in "CS"}
            key = tuple(fixed.items())
            if key not in self._limits:
                self._limits[key] = _span(self._sample(fixed))
            low, high = self._limits[key]
            darkest, brightest = _span(plane[::4, ::4], 10 * _CLIPPED_PERCENT)
            low, high = np.nan_to_num([np.fmin(low, darkest), np.fmax(high, brightest)]).tolist()
        return (high, low) if part.color in ("inverse", "cmyk") else (low, high)

    def _sample(self, fixed: dict[int, tuple[int, int]]) -> Array:
        subject, planes = self._subject, []
        sides = {axis: (0, subject.shape[axis]) for axis in subject.drawn}
        if subject.in_blocks:
            sides = {axis: middle(ends, _OPENING) for axis, ends in sides.items()}
        others = self._steppers.keys() - fixed.keys()
        for share in (0.1, 0.3, 0.5, 0.7, 0.9) if others else (0,):
            places = {axis: int(share * subject.shape[axis]) for axis in others}
            region = subject.region({a: (at, at + 1) for a, at in places.items()} | fixed | sides)
            values = subject.read(region)
            planes.append(self._plane(values, 1 + math.isqrt(values.size) // _OPENING))
        return np.stack(planes)

    def _placed(self, pixels: Array, region: Region) -> dict[str, list[Any]]:
        (top, bottom), (left, right) = (region[axis] for axis in self._subject.drawn)
        return {
            "image": [pixels],
            "x": [left],
            "y": [top],
            "dw": [right - left],
            "dh": [bottom - top],
        }


def _pixels(plane: Array, black: float, white: float) -> Array:
    """Return packed RGBA, or greys from 1 to 255. Missing samples are 0, which is transparent."""
    least = int(plane.shape[2] == 1)
    levels = (plane - black) / (white - black) if white != black else plane * 0 + 0.5
    is_missing = np.isnan(levels)
    levels[is_missing] = 0
    levels.clip(0, 1, out=levels)
    levels *= 255 - least
    levels += least + 0.5
    pixels = levels.astype(np.uint8)
    if not least:
        pixels = np.dstack([pixels, np.full(plane.shape[:2], 255, np.uint8)])
    if is_missing.any():
        pixels[is_missing.any(axis=2)] = 0
    return (pixels if least else np.ascontiguousarray(pixels).view(np.uint32))[..., 0]


def _span(values: Array, percent: float = _CLIPPED_PERCENT) -> tuple[float, float]:
    values = values[np.isfinite(values)]
    if not values.size:
        return math.nan, math.nan
    low, high = np.percentile(values, [percent, 100 - percent])
    return (float(low), float(high)) if low < high else (float(values.min()), float(values.max()))
