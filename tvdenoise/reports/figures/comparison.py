"""The figure of a comparison of exponents: the input, then a column for each β."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np
from matplotlib.axes import Axes

from tvdenoise.arrays import Array, Box
from tvdenoise.discretization.traits import Trait
from tvdenoise.models import MODELS
from tvdenoise.reports.comparison import Candidate, Comparison, around
from tvdenoise.reports.experiments.report import Curve, Panel
from tvdenoise.reports.figures.report import curve_styles, draw_panel
from tvdenoise.reports.figures.style import COLORS, NOISY, figure

_ZOOM = 48


@dataclass(frozen=True)
class _Cut:
    """The signal or the plane that passes through the strongest edge."""

    edge: tuple[int, ...]
    space: Sequence[int]
    rgb_axis: int | None = None

    def of(self, array: Array) -> Array:
        kept = [*self.space] if self.rgb_axis is None else [*self.space, self.rgb_axis]
        others = tuple(index for axis, index in enumerate(self.edge) if axis not in kept)
        view: Array = np.moveaxis(array, kept, range(-len(kept), 0))[others].astype(float)
        return view if self.rgb_axis is None else view[..., :3]

    def label(self, shape: tuple[int, ...]) -> str:
        """Give the cut as an index, as in ``[3, :, :]``; empty if it is the whole array."""
        kept = [*self.space, self.rgb_axis]
        if all(axis in kept or length == 1 for axis, length in enumerate(shape)):
            return ""
        return f"[{', '.join(':' if a in kept else str(i) for a, i in enumerate(self.edge))}]"

    def zoom(self, shape: tuple[int, ...]) -> Box:
        return tuple(around(self.edge[axis], _ZOOM, shape[axis]) for axis in self.space)


def plot_comparison(
    path: str | os.PathLike[str],
    comparison: Comparison,
    axes: Sequence[int],
    *,
    title: str,
    rgb_axis: int | None = None,
    inverse: bool = False,
    names: Sequence[str] = (),
) -> None:
    """Draw the results, what each removed, the strongest edge and the methods' convergence.

    Parameters
    ----------
    path : path-like
        The file, whose extension picks the format.
    comparison : Comparison
        What to draw. For a stack or a table, the plane or signal with the edge is shown.
    axes : sequence of int
        The axes that were smoothed.
    title : str
        The heading, to which the signal or plane that is shown is added.
    rgb_axis : int, optional
        The axis of a picture's red, green and blue.
    inverse : bool
        Whether low values are white.
    names : sequence of str
        The names of a table's columns.
    """
    shape, candidates = comparison.data.shape, comparison.candidates
    space = sorted(axis for axis in axes if shape[axis] > 1)[-2:] or [axes[0]]
    is_picture = len(space) == 2
    cut = _Cut(comparison.edge, space, rgb_axis if is_picture else None)
    noisy = cut.of(comparison.data)
    views = {"input": noisy} | {_name(each): cut.of(each.result.data) for each in candidates}
    removed = {f"removed by {name}": noisy - view for name, view in list(views.items())[1:]}
    if comparison.reference is not None:
        removed = {"input − reference": noisy - cut.of(comparison.reference)} | removed

    rows, columns = 4 if is_picture else 3, len(views)
    with figure(path, (4.2 * columns, 3.3 * rows)) as canvas:
        shown = names[comparison.edge[-1] if names[1:] else 0] if names else cut.label(shape)
        # A name from a file is plain text, even if it holds dollar signs.
        canvas.suptitle(f"{title}: {shown}" if shown else title, parse_math=False)
        grid = canvas.subplots(rows, columns)
        if comparison.reference is None:
            grid[-2, 0].set_axis_off()
        removed_row = grid[-2, columns - len(removed) :]
        if is_picture:
            _draw_pictures(grid[0], grid[1], views, cut.zoom(shape), inverse)
            _draw_removed_pictures(removed_row, removed)
        else:
            colors = [NOISY, *islice(cycle(COLORS), len(candidates))]
            _draw_signals(grid[0], views, "value", colors)
            _draw_signals(removed_row, removed, "difference", colors[-len(removed) :])
        panels = [_profile(comparison, space[-1]), *map(_convergence, candidates)]
        for axis, panel in zip(grid[-1], panels, strict=True):
            draw_panel(axis, panel, curve_styles(panel.curves))


def _name(candidate: Candidate) -> str:
    name = candidate.result.model
    return f"β = {candidate.beta:g}" if Trait.HOMOGENEOUS in MODELS[name].offers else name


def _draw_signals(
    row: Sequence[Axes], signals: dict[str, Array], label: str, colors: Sequence[str]
) -> None:
    for axes, (title, signal), color in zip(row, signals.items(), colors, strict=True):
        axes.plot(signal, color=color, linewidth=0.9)
        axes.set(title=title, xlabel="sample", ylabel=label)
        if axes is not row[0]:
            axes.sharey(row[0])
    row[0].autoscale()


def _draw_pictures(
    row: Sequence[Axes],
    zoom_row: Sequence[Axes],
    views: dict[str, Array],
    zoom: Box,
    inverse: bool,
) -> None:
    low, high = np.nanpercentile(list(views.values())[1], [0.1, 99.9])
    black, white = (high, low) if inverse else (low, high)
    down, across = zoom
    left, right, top, bottom = np.subtract([across.start, across.stop, down.start, down.stop], 0.5)
    for whole, close, (title, view) in zip(row, zoom_row, views.items(), strict=True):
        shades = (view - black) / (white - black or 1)
        _show(whole, shades, title)
        whole.fill([left, right, right, left], [top, top, bottom, bottom], fill=False, ec=COLORS[4])
        _show(close, shades[zoom], f"{title}, zoom", (left, right, bottom, top))


def _draw_removed_pictures(row: Sequence[Axes], removed: dict[str, Array]) -> None:
    limit = 3 * max(float(np.sqrt(np.nanmean(view**2))) for view in removed.values())
    for axes, (title, view) in zip(row, removed.items(), strict=True):
        _show(axes, 0.5 + view / (2 * limit or 1), f"{title} (±{limit:.3g})")


def _show(
    axes: Axes, shades: Array, title: str, extent: tuple[float, float, float, float] | None = None
) -> None:
    # Any smoother interpolation would average away the noise that is being compared.
    axes.imshow(shades.clip(0, 1), vmin=0, vmax=1, interpolation="nearest", extent=extent)
    axes.set(title=title, xlabel="column", ylabel="row")


def _profile(comparison: Comparison, across: int) -> Panel:
    line = _Cut(comparison.edge, [across])
    (span,) = line.zoom(comparison.data.shape)
    x = range(span.start, span.stop)
    curves = [Curve("input", x, line.of(comparison.data)[span], "data")]
    curves += [Curve(_name(c), x, line.of(c.result.data)[span]) for c in comparison.candidates]
    if comparison.reference is not None:
        curves.append(Curve("reference", x, line.of(comparison.reference)[span], "reference"))
    return Panel("across the strongest edge", "sample", "value", curves, "")


def _convergence(candidate: Candidate) -> Panel:
    curves = [
        Curve(method, [r.iteration for r in history], [r.error_bound or 0.0 for r in history])
        for method, history in candidate.convergence.items()
    ]
    title = f"{_name(candidate)}, convergence near the edge"
    is_exact = not any(np.any(curve.y) for curve in curves)
    return Panel(title, "iteration", "proved RMS error", curves, "" if is_exact else "y")
