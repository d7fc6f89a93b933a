"""The look that all figures share, and the way they are saved."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from cycler import cycler
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from tvdenoise.io import FileError, atomic_write
from tvdenoise.io.document import warn

#: Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
#: For noisy data, which should recede behind the result.
NOISY = "#B0B0B0"
#: For the clean data, a tolerance, or any other line to be judged against.
REFERENCE = "#000000"

_NO_GLYPH = "Glyph "  # the start of the warning that Matplotlib gives for each missing glyph
_STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLORS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "font.size": 10,
    "image.cmap": "gray",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "savefig.dpi": 150,
}


@contextmanager
def figure(path: str | os.PathLike[str], size: tuple[float, float]) -> Iterator[Figure]:
    """Yield an empty figure in the shared style with constrained layout, then save it atomically.

    `size` is the width and height in inches. The extension of `path` picks the format.
    """
    kind = figure_format(path)
    with mpl.rc_context(_STYLE):
        canvas = Figure(figsize=size, layout="constrained")
        yield canvas
        with atomic_write(path) as file, warnings.catch_warnings(record=True) as caught:
            warnings.filterwarnings("always", _NO_GLYPH)
            canvas.savefig(file, format=kind)
    others = [each for each in caught if not str(each.message).startswith(_NO_GLYPH)]
    for each in others:
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    if len(others) < len(caught):
        warn(
            "the figure's font lacks some letters, which show as boxes; "
            "name one that has them as font.family in a matplotlibrc file"
        )


def figure_format(path: str | os.PathLike[str]) -> str:
    """Return the figure format that the extension of `path` names, or raise `FileError`."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind == "pgf" or kind not in FigureCanvasBase.get_supported_filetypes():  # PGF needs TeX
        raise FileError(f"a figure cannot be saved as {path}; end its name in .png, .pdf or .svg")
    return kind
