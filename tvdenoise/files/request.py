"""The options for denoising a file, checked before the file is opened."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from tvdenoise.arrays import Array
from tvdenoise.files.restoring import read_array
from tvdenoise.io.registry import SUFFIXES, TEXT
from tvdenoise.options import Options


@dataclass(frozen=True)
class Request:
    """The `options` for `solve`, and the options that concern files. See `layout` for the axes."""

    options: Mapping[str, Any]
    axes: str | None = None
    channel_axis: str | None = None
    columns: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    decimal: str | None = None
    group_by: tuple[str, ...] = ()
    positions: str | None = None
    memory: int | None = None
    scheduler: str | None = None
    stack: bool = False
    dtype: str = "auto"
    overwrite: bool = False
    log: Path | None = None
    plot: Path | None = None
    reference: Path | None = None
    psf: Path | None = None
    blur: tuple[float, ...] = ()
    mask: Path | Array | None = None

    def __post_init__(self) -> None:
        if self.axes is not None and not re.fullmatch(r"[A-Za-z,]+|-?\d+(,-?\d+)*", self.axes):
            raise ValueError(f"--axes takes letters (ZYX) or numbers (0,1,2), not {self.axes!r}")
        axis = self.channel_axis
        if axis is not None and not re.fullmatch(r"(?i)none|auto|[a-z]|-?\d+", axis):
            raise ValueError(f"--channel-axis takes a letter, a number or none, not {axis!r}")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal takes . or , and not {self.decimal!r}")
        if self.dtype not in ("auto", "same", "float32"):
            raise ValueError(f"--dtype takes auto, same or float32, not {self.dtype!r}")
        if self.log and SUFFIXES.get(self.log.suffix.lower(), TEXT) is not TEXT:
            raise ValueError(f"--log writes CSV, not {self.log.suffix}; end its name in .csv")
        if Path("-") in (self.log, self.reference):
            raise ValueError("only INPUT and -o can be -; give --log and --reference a file")
        if self.scheduler is not None and not self.scheduler.strip():
            raise ValueError("--scheduler is empty; give the address that `dask scheduler` prints")
        if self.scheduler and "workers" in self.options:
            raise ValueError("--workers counts local threads, and a cluster has its own; drop it")
        if self.blur and (self.psf or "psf" in self.options):
            raise ValueError("--psf and --blur each give the kernel; give one of them")
        if not all(0 <= width < math.inf for width in self.blur):
            raise ValueError("--blur takes standard deviations in samples, which are 0 or more")
        if self.blur or self.psf:
            Options(**{**self.options, "psf": [1] if self.kernel is None else self.kernel})
        _ = self.mask_array  # so that an unreadable mask fails now
        if self.plot:
            from tvdenoise.reports.figures.style import figure_format

            figure_format(self.plot)

    @cached_property
    def kernel(self) -> Array | None:
        """The array in the file `psf`."""
        return None if self.psf is None else read_array(self.psf, "--psf")

    @cached_property
    def mask_array(self) -> Array | None:
        """The `mask`, as an array."""
        return read_array(self.mask, "--mask") if isinstance(self.mask, Path) else self.mask

    @property
    def hints(self) -> dict[str, Any]:
        """The keywords for `tvdenoise.io.read`."""
        names = "columns", "missing", "decimal", "group_by", "positions"
        return {name: getattr(self, name) for name in names}


def parse_bytes(text: str) -> int:
    """Read the value of --memory, or raise `ValueError`."""
    found = re.fullmatch(r"(?i)\s*(\d+\.?\d*|\.\d+)\s*([kmgt])(i?)b?\s*", text)
    if found:
        unit = (1024 if found[3] else 1000) ** " kmgt".index(found[2].lower())
        if size := int(float(found[1]) * unit):
            return size
    raise ValueError(f"--memory takes a size with its unit, such as 500MB or 4GiB, not {text!r}")
