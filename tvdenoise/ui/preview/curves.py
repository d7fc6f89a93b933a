"""Signals as curves, which zoom and pan together."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh.layouts import column, row
from bokeh.models import (
    BasicTickFormatter,
    Button,
    ColumnDataSource,
    DataRange1d,
    PanTool,
    PlainText,
    Range1d,
    Select,
    WheelZoomTool,
)
from bokeh.plotting import figure

from tvdenoise.arrays import Array
from tvdenoise.ui.preview.panels import Label, Update, axis_controls, position, printable, rms
from tvdenoise.ui.preview.preview_array import Answer, PreviewArray, Region, middle, within

_PAGE_SIZE, _MAX_POINTS, _MAX_READ = 3, 3000, 1 << 22
_COLORS, _NOISY = ("#0072B2", "#D55E00"), "#B0B0B0"


class _Strip:
    """One signal: the answers over the input, and beside them what was removed."""

    def __init__(self, number: int, along: Range1d, label: str, height: int) -> None:
        self.name = Label(f"name-{number}", font_weight="600")
        self.amount = Label(f"amount-{number}", font_weight="600")
        self.noisy = ColumnDataSource({"x": [], "y": []})
        self.answers = [ColumnDataSource({"x": [], "y": [], "removed": []}) for _ in range(2)]
        left, right = (
            _plot(f"{kind}-{number}", along, label, height) for kind in ("answer", "removed")
        )
        right.hspan(y=[0], line_color=_NOISY)
        left.line("x", "y", source=self.noisy, line_color=_NOISY)
        for source, color in zip(self.answers, _COLORS, strict=False):
            left.line("x", "y", source=source, line_color=color, line_width=1.8)
            right.line("x", "removed", source=source, line_color=color, line_alpha=0.7)
        self.layout = row(
            column(self.name.box, left, styles={"flex": "3 1 0", "min-width": "0"}),
            column(self.amount.box, right, styles={"flex": "2 1 0", "min-width": "0"}),
            sizing_mode="stretch_width",
        )


class Curves:
    """A few signals at a time; see `panels.Panels`."""

    def __init__(self, array: PreviewArray, on_move: Update) -> None:
        self._array, part = array, array.part
        (self._axis,) = array.drawn
        others = [axis for axis in range(len(array.shape)) if axis != self._axis]
        others = [axis for axis in others if not (part.axes[axis] == "I" and part.groups)]
        last = others[-1] if others else None
        self._across = part.channel_axis if part.channel_axis in others else last
        count = 1 if self._across is None else array.shape[self._across]
        names = [f"Column {name}" if name.isdecimal() else name for name in part.names]
        if len(names) != count:
            names = [f"Signal {index + 1}" for index in range(count)]
        self._names = list(map(printable, names))
        self._axis_controls = axis_controls(array, [self._across], on_move)
        starts = range(0, count, _PAGE_SIZE)
        pages: Any = [(at, ", ".join(self._names[at : at + _PAGE_SIZE])) for at in starts]
        self._first = Select(title="Signals", options=pages, value=0, width=300, html_id="signals")
        self._first.on_change("value", lambda attr, old, new: on_move())

        label, self._positions = "sample", None
        if part.positions and self._axis == 0 and np.isfinite(part.positions[1]).all():
            steps = np.diff(part.positions[1])
            if ((steps >= 0).all() or (steps <= 0).all()) and steps.any():
                label, self._positions = part.positions
        start, stop = middle((0, array.shape[self._axis]), array.side)
        first, last = self._at(np.array([start, stop - 1])).tolist()
        self._home = {"start": first, "end": last if last != first else first + 1}
        self._along = Range1d(**self._home)
        self._along.on_change("start", lambda attr, old, new: on_move())
        self._along.on_change("end", lambda attr, old, new: on_move())
        home = Button(label="Reset view", align="end", html_id="reset")
        home.on_click(lambda: self._along.update(**self._home))
        self.controls = [*[self._first] * (count > _PAGE_SIZE), *self._axis_controls.values(), home]

        shown = min(count, _PAGE_SIZE)
        label = f"column {label}" if label.isdecimal() else printable(label)
        self._strips = [_Strip(k + 1, self._along, label, 80 + 330 // shown) for k in range(shown)]
        self._legend = [Label(f"legend-{k}", color=color) for k, color in enumerate(_COLORS, 1)]
        entries = Label(content="— Input", color="#808080"), *self._legend
        legend = row(*(entry.box for entry in entries), styles={"font-weight": "600"})
        strips = (strip.layout for strip in self._strips)
        self.layout = column(legend, *strips, sizing_mode="stretch_width")

    def view(self) -> tuple[Region, Region]:
        """Return the region that is in view, and the part of it to solve."""
        array, length = self._array, self._array.shape[self._axis]
        controls = self._axis_controls.items()
        chosen = {axis: position(control, array.shape[axis]) for axis, control in controls}
        if self._across is not None:
            first = int(self._first.value)
            chosen[self._across] = within((first, first + _PAGE_SIZE), len(self._names))
        ends: Any = self._along.start, self._along.end
        if self._positions is not None:
            sign = 1 if self._positions[-1] > self._positions[0] else -1
            ends = np.searchsorted(sign * self._positions, sign * np.array(ends))
        visible = within((min(ends) - 1, max(ends) + 2), length)
        if array.in_blocks:
            visible = middle(visible, _MAX_READ)
        solved = middle(visible, array.side + 4)
        in_view = array.region(chosen | {self._axis: visible})
        return in_view, array.region(chosen | {self._axis: solved})

    def draw(
        self, visible: Region, solved: Region, answers: Sequence[tuple[str, Answer]], saved: int
    ) -> Update:
        """Return the update that shows the input and up to two answers; see `Panels.draw`."""
        around, noisy = (self._signals(self._array.read(region)) for region in (visible, solved))
        first = 0 if self._across is None else visible[self._across][0]
        changes: list[tuple[Any, str, Any]] = []
        for index, strip in enumerate(self._strips):
            changes.append((strip.layout, "visible", index < len(noisy)))
            if index >= len(noisy):
                continue
            name, amounts = self._names[first + index], []
            changes.append((strip.noisy, "data", self._points(visible, y=around[index])))
            for source, (_, answer) in zip(strip.answers, answers, strict=False):
                curve = self._signals(answer.data)[index]
                removed = noisy[index] - curve
                changes.append((source, "data", self._points(solved, y=curve, removed=removed)))
                amounts.append(f"{rms(removed):.3g}")
            for source in strip.answers[len(answers) :]:
                changes.append((source, "data", {"x": [], "y": [], "removed": []}))
            if answers:
                name += f": noise of {self._signals(answers[0][1].sigma)[index, 0]:.3g}"
            amount = f"Removed: {' and '.join(amounts)} RMS" if amounts else "Removed"
            changes += [(strip.name.node, "content", name), (strip.amount.node, "content", amount)]
        for index, entry in enumerate(self._legend):
            mark = " (to be saved)" if answers[1:] and index == saved else ""
            changes.append(
                (entry.node, "content", f"— {answers[index][0]}{mark}" if answers[index:] else "")
            )

        def update() -> None:
            for change in changes:
                setattr(*change)

        return update

    def _at(self, samples: Array) -> Array:
        return np.asarray(samples if self._positions is None else self._positions[samples], float)

    def _signals(self, values: Array) -> Array:
        return np.moveaxis(values, self._axis, -1).reshape(-1, values.shape[self._axis])

    def _points(self, region: Region, **curves: Array) -> dict[str, Array]:
        """Return the columns to draw; for a long stretch, the minimum and maximum of each bin."""
        start, stop = region[self._axis]
        if stop - start <= _MAX_POINTS:
            return {"x": self._at(np.arange(start, stop)), **curves}
        starts = np.arange(0, stop - start, -(-2 * (stop - start) // _MAX_POINTS))
        points = {"x": self._at(start + starts).repeat(2)}
        for name, curve in curves.items():
            extremes = np.fmin.reduceat(curve, starts), np.fmax.reduceat(curve, starts)
            points[name] = np.stack(extremes, axis=1).ravel()
        return points


def _plot(name: str, along: Range1d, label: str, height: int) -> Any:
    zoom = WheelZoomTool(dimensions="width", speed=1 / 400, zoom_on_axis=False)
    plot: Any = figure(
        x_range=along,
        y_range=DataRange1d(),
        height=height,
        sizing_mode="stretch_width",
        tools=[PanTool(dimensions="width"), zoom],
        active_scroll=zoom,
        toolbar_location=None,
        min_border_left=60,
        outline_line_color=None,
        html_id=name,
    )
    plot.xaxis[0].update(axis_label=PlainText(label), axis_label_text_font_style="normal")
    for axis in plot.axis:
        axis.update(formatter=BasicTickFormatter(power_limit_high=8), minor_tick_line_color=None)
        axis.update(axis_line_color="#9aa0a6", major_tick_line_color="#9aa0a6")
    plot.grid.grid_line_color = "#f1f3f4"
    return plot
