"""What pictures and curves have in common."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from bokeh.models import Select, Slider, Spacer
from bokeh.models.dom import Text

from tvdenoise.arrays import Array
from tvdenoise.ui.preview.preview_array import Answer, PreviewArray, Region

#: Changes the page. It is made on the worker thread, and called on the server thread.
Update = Callable[[], None]

_AXIS_NAMES = {"Z": "Slice", "T": "Time", "C": "Channel", "S": "Sample", "Y": "Row", "X": "Column"}


class Panels(Protocol):
    """The plots of one array, and the controls that move through it."""

    layout: Any
    controls: list[Any]

    def view(self) -> tuple[Region, Region]:
        """Return the region that is in view, and the part of it to solve."""

    def draw(
        self, visible: Region, solved: Region, answers: Sequence[tuple[str, Answer]], saved: int
    ) -> Update:
        """Return the update that shows the input and up to two named answers.

        `saved` is the index of the answer that Save would write.
        """


class Label:
    """Text that is never taken for markup or formulas.

    Unlike Bokeh's `Div`, it changes without laying out the whole page again, which would take
    longer than a solve.
    """

    def __init__(self, name: str | None = None, content: str = "", **styles: str) -> None:
        self.node = Text(content=printable(content))
        css = {"display": "block", "overflow-wrap": "anywhere", "min-height": "1.2em"}
        css |= {key.replace("_", "-"): value for key, value in styles.items()}
        self.box = Spacer(elements=[self.node], styles=css, margin=5, html_id=name)

    def set(self, content: str) -> None:
        """Change the text."""
        self.node.content = printable(content)


def printable(content: str) -> str:
    """Replace the undecodable bytes of a file name, which cannot be sent to the browser."""
    return content.encode(errors="replace").decode()


def axis_controls(
    array: PreviewArray, skip: Sequence[int | None], on_move: Update
) -> dict[int, Any]:
    """Make a slider or menu for each axis that is not drawn. Read it with `position`."""
    controls: dict[int, Any] = {}
    part = array.part
    for axis, (letter, length) in enumerate(zip(part.axes, array.shape, strict=True)):
        if length == 1 or axis in (*array.drawn, *skip):
            continue
        if letter == "I" and part.groups:
            groups: Any = [(index + 1, printable(name)) for index, name in enumerate(part.groups)]
            control: Any = Select(title="Group", options=groups, value=1, width=170)
        else:
            title = _AXIS_NAMES.get(letter, "Frame")
            first = length // 2 + 1 if letter in "ZYX" else 1
            control = Slider(title=title, start=1, end=length, value=first, width=170, format="0")
        control.html_id = control.title.lower()
        control.on_change("value", lambda attr, old, new: on_move())
        controls[axis] = control
    return controls


def position(control: Any, length: int) -> tuple[int, int]:
    """Return (start, stop) for the one sample that a control selects."""
    index = min(max(round(control.value) - 1, 0), length - 1)
    return index, index + 1


def rms(values: Array) -> float:
    """Return the RMS of the samples that are present."""
    squares = np.square(values, dtype=float)
    is_present = ~np.isnan(squares)
    return math.sqrt(squares.sum(where=is_present) / max(np.count_nonzero(is_present), 1))
