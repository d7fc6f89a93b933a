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
from tvdenoise.ui.preview.panels import Label, Update, axis_controls, position, rms
from tvdenoise.ui.preview.preview_array import Answer, PreviewArray, Region, middle, within

# Pixels along a side: the most sent to the browser, a large picture's first view, the most read.
_MAX_SENT, _FIRST_VIEW, _MAX_READ = 768, 512, 4096
# The picture of what was removed saturates at this many standard deviations of the noise.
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

    def __init__(self, array: PreviewArray, on_move: Update) -> None:
        self._array, part = array, array.part
        self._axis_controls = axis_controls(array, [array.colours], on_move)
        self._limits: dict[Any, tuple[float, float]] = {}
        self._shown: Any = None

        lengths = [array.shape[axis] for axis in array.drawn]
        pixel = [part.spacing.get(part.axes[axis], 0) for axis in array.drawn]
        pixel = pixel if all(pixel) else [1, 1]
        opening = lengths if array.is_whole else np.minimum(lengths, min(_FIRST_VIEW, array.side))
        height, width = np.multiply(opening, pixel)
        aspect = float(np.clip(width / height, 0.8, 2.5))
        height = max(height, width / aspect)
        # Rows run down the page.
        signs = np.where(array.is_reversed, -1, 1) * [-1, 1]
        halves = signs * [height, height * aspect] / np.array(pixel) / 2
        self._home = [(n / 2 - h, n / 2 + h) for n, h in zip(lengths, halves.tolist(), strict=True)]
        self._ranges = [Range1d(*ends) for ends in self._home]
        for axis_range in self._ranges:
            axis_range.on_change("start", lambda attr, old, new: on_move())
            axis_range.on_change("end", lambda attr, old, new: on_move())
        home = Button(label="Reset view", align="end", html_id="reset")
        home.on_click(self._go_home)
        self.controls = [*self._axis_controls.values(), home]

        names = "noisy", "answer", "third", "removed-1", "removed-2"
        is_grey = array.colours is None
        self._panels = [_PicturePanel(name, self._ranges, aspect, is_grey) for name in names]
        layouts = [panel.layout for panel in self._panels]
        spacer = Spacer(styles={"flex": "1 1 0"}, margin=5)
        self._second_row = row(spacer, *layouts[3:], sizing_mode="stretch_width", visible=False)
        first_row = row(*layouts[:3], sizing_mode="stretch_width")
        self.layout = column(first_row, self._second_row, sizing_mode="stretch_width")

    def view(self) -> tuple[Region, Region]:
        """Return the region that is in view, and the part of it to solve."""
        array = self._array
        controls = self._axis_controls.items()
        visible = {axis: position(control, array.shape[axis]) for axis, control in controls}
        solved = dict(visible)
        is_small = max(array.shape[axis] for axis in array.drawn) <= min(_MAX_SENT, array.side)
        for axis, span in zip(array.drawn, self._ranges, strict=True):
            ends: Any = (0, array.shape[axis]) if is_small else (span.start, span.end)
            visible[axis] = within(ends, array.shape[axis])
            if array.in_blocks:
                visible[axis] = middle(visible[axis], _MAX_READ)
            solved[axis] = middle(visible[axis], array.side)
        return array.region(visible), array.region(solved)

    def draw(
        self, visible: Region, solved: Region, answers: Sequence[tuple[str, Answer]], saved: int
    ) -> Update:
        """Return the update that shows the input and up to two answers; see `Panels.draw`."""
        array = self._array
        stride = -(-max(visible[axis][1] - visible[axis][0] for axis in array.drawn) // _MAX_SENT)
        around = self._plane(array.read(visible), stride)
        noisy = around if visible == solved else self._plane(array.read(solved), stride)
        black, white = self._contrast(visible, around)
        before = None if self._shown == (visible, solved) else _pixels(around, black, white)

        pictures, differences = [], []
        for index, (name, answer) in enumerate(answers):
            plane = self._plane(answer.data, stride)
            mark = " (to be saved)" if answers[1:] and index == saved else ""
            pictures.append((name + mark, _pixels(plane, black, white)))
            removed = noisy - plane
            amount = rms(removed)
            limit = _DEVIATIONS * (rms(self._plane(answer.sigma, 64)) or amount)
            scale = f"; black to white is ±{limit:.3g}" if limit else ""
            differences.append(
                (f"Removed: {amount:.3g} RMS{scale}", _pixels(removed, -limit, limit))
            )

        def update() -> None:
            first, *others = self._panels
            if self._shown != (visible, solved):
                pixels = _pixels(around, black, white) if before is None else before
                first.picture.data = placed = self._placed(pixels, visible)
                first.caption.set(f"Input: black is {black:.4g}, white {white:.4g}")
                others[0].around.data = dict(_BLANK if visible == solved else placed)
                self._shown = visible, solved
            for panel, (caption, pixels) in zip(others, pictures + differences, strict=False):
                panel.caption.set(caption)
                panel.picture.data = self._placed(pixels, solved)
            self._second_row.visible = len(answers) > 1

        return update

    def _go_home(self) -> None:
        for axis_range, (start, end) in zip(self._ranges, self._home, strict=True):
            axis_range.update(start=start, end=end)

    def _plane(self, values: Array, stride: int) -> Array:
        """Return (rows, columns, colours). Samples are skipped, since averaging would denoise."""
        array = self._array
        axes = [*array.drawn, *([] if array.colours is None else [array.colours])]
        values = np.moveaxis(values, axes, range(len(axes)))[::stride, ::stride]
        values = values.reshape(*values.shape[:2], -1)
        if array.part.color == "cmyk" and values.shape[2] == 4:  # Black adds to each ink.
            return np.asarray(values[..., :3] + values[..., 3:])
        return values[..., :3]

    def _contrast(self, visible: Region, plane: Array) -> tuple[float, float]:
        """Return the black and white levels: the whole channel's, widened to suit this plane."""
        array, part = self._array, self._array.part
        low, high = 0.0, 255.0
        if array.colours is None or part.samples.dtype != np.uint8 or part.bits not in (None, 8):
            fixed = {axis: visible[axis] for axis in self._axis_controls if part.axes[axis] in "CS"}
            key = tuple(fixed.items())
            if key not in self._limits:
                self._limits[key] = _value_range(self._sample(fixed))
            low, high = self._limits[key]
            darkest, brightest = _value_range(plane[::4, ::4], 10 * _CLIPPED_PERCENT)
            low, high = np.nan_to_num([np.fmin(low, darkest), np.fmax(high, brightest)]).tolist()
        return (high, low) if part.color in ("inverse", "cmyk") else (low, high)

    def _sample(self, fixed: dict[int, tuple[int, int]]) -> Array:
        array, planes = self._array, []
        sides = {axis: (0, array.shape[axis]) for axis in array.drawn}
        if array.in_blocks:
            sides = {axis: middle(ends, _FIRST_VIEW) for axis, ends in sides.items()}
        others = self._axis_controls.keys() - fixed.keys()
        for fraction in (0.1, 0.3, 0.5, 0.7, 0.9) if others else (0,):
            places = {axis: int(fraction * array.shape[axis]) for axis in others}
            region = array.region({a: (at, at + 1) for a, at in places.items()} | fixed | sides)
            values = array.read(region)
            planes.append(self._plane(values, 1 + math.isqrt(values.size) // _FIRST_VIEW))
        return np.stack(planes)

    def _placed(self, pixels: Array, region: Region) -> dict[str, list[Any]]:
        (top, bottom), (left, right) = (region[axis] for axis in self._array.drawn)
        width, height = right - left, bottom - top
        return {"image": [pixels], "x": [left], "y": [top], "dw": [width], "dh": [height]}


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


def _value_range(values: Array, percent: float = _CLIPPED_PERCENT) -> tuple[float, float]:
    values = values[np.isfinite(values)]
    if not values.size:
        return math.nan, math.nan
    low, high = np.percentile(values, [percent, 100 - percent])
    return (float(low), float(high)) if low < high else (float(values.min()), float(values.max()))
