"""The figure of a reproduced experiment."""

import math
import os
from collections.abc import Iterable
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tvdenoise.reports.experiments.report import Curve, Panel, Report
from tvdenoise.reports.figures.style import COLORS, NOISY, REFERENCE, figure

_DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (1.5, 1)))
_REFERENCE_DASHES = ((0, (4, 3)), (0, (1, 2)), "-")
# A longer legend would cover the curves, so it goes under the panel.
_ROOM_IN_LEGEND = 4


def plot_report(path: str | os.PathLike[str], title: str, report: Report) -> None:
    """Draw an experiment's panels under `title`. The extension of `path` picks the format."""
    count = len(report.panels)
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    no_data = [panel for panel in report.panels if all(c.role != "data" for c in panel.curves)]
    shared = curve_styles(curve for panel in no_data for curve in panel.curves)
    with figure(path, (max(6.5, 5.0 * columns), 0.3 + 4.2 * rows)) as canvas:
        canvas.suptitle(title)
        for index, panel in enumerate(report.panels, 1):
            # A panel with data restarts the styles, so that its result gets the boldest one.
            styles = shared if panel in no_data else curve_styles(panel.curves)
            draw_panel(canvas.add_subplot(rows, columns, index), panel, styles)


def curve_styles(curves: Iterable[Curve]) -> dict[tuple[str, str], dict[str, Any]]:
    """Give each label one style for a whole figure, distinct in dashes as well as in colour."""
    styles = {
        "result": (
            {"color": color, "linestyle": dashes, "linewidth": 1.6}
            for color, dashes in zip(cycle(COLORS), cycle(_DASHES))
        ),
        "reference": (
            {"color": REFERENCE, "linestyle": dashes, "linewidth": 0.9}
            for dashes in cycle(_REFERENCE_DASHES)
        ),
        "data": cycle([{"color": NOISY, "linestyle": "", "marker": ".", "markersize": 4}]),
    }
    keys = dict.fromkeys((curve.role, curve.label) for curve in curves)
    return {(role, label): dict(next(styles[role])) for role, label in keys}


def draw_panel(axes: Axes, panel: Panel, styles: dict[tuple[str, str], dict[str, Any]]) -> None:
    """Draw one panel's curves, with its labels and legend."""
    for curve in panel.curves:
        y = np.asarray(curve.y, dtype=float)
        if "y" in panel.log:
            y = np.where(y > 0, y, np.nan)
        axes.plot(curve.x, y, label=curve.label, **styles[curve.role, curve.label])
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
    if "x" in panel.log:
        axes.set_xscale("log")
    elif panel.x_label == "iteration":
        axes.locator_params(axis="x", integer=True)
    if "y" in panel.log:
        axes.set_yscale("log")
    place: dict[str, Any] = {"frameon": True, "edgecolor": "none"}
    if len(panel.curves) > _ROOM_IN_LEGEND:
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17), "ncols": 2}
    axes.legend(fontsize="small", handlelength=3, **place)
