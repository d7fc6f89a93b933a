"""What the user asked of ``denoise``, checked before any file is opened."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tvdenoise.io.formats import SUFFIXES, TEXT
from tvdenoise.options import Options

_LISTS = ("weight", "sigma", "spacing")


@dataclass(frozen=True)
class Settings:
    """The flags that were given. `options` go to the library; see `layout` for the axes."""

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
    log: Path | None = None
    plot: Path | None = None
    reference: Path | None = None
    json: bool = False
    quiet: bool = False

    def __post_init__(self) -> None:
        if self.axes is not None and not re.fullmatch(r"[A-Za-z,]+|-?\d+(,-?\d+)*", self.axes):
            raise ValueError(f"--axes takes letters (ZYX) or numbers (0,1,2), not {self.axes!r}")
        axis = self.channel_axis
        if axis is not None and not re.fullmatch(r"(?i)none|auto|[a-z]|-?\d+", axis):
            raise ValueError(f"--channel-axis takes a letter, a number or none, not {axis!r}")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal takes . or , and not {self.decimal!r}")
        if self.log and SUFFIXES.get(self.log.suffix.lower(), TEXT) is not TEXT:
            raise ValueError(f"--log writes CSV, not {self.log.suffix}; end its name in .csv")
        if Path("-") in (self.log, self.reference):
            raise ValueError("only INPUT and -o can be -; give --log and --reference a file")
        if self.scheduler is not None and not self.scheduler.strip():
            raise ValueError("--scheduler is empty; give the address that `dask scheduler` prints")
        if self.scheduler and "workers" in self.options:
            raise ValueError("--workers counts local threads, and a cluster has its own; drop it")
        if self.plot:
            from tvdenoise.figures.style import figure_format

            figure_format(self.plot)

    @property
    def hints(self) -> dict[str, Any]:
        """The keywords for `tvdenoise.io.read`."""
        names = "columns", "missing", "decimal", "group_by", "positions"
        return {name: getattr(self, name) for name in names}


def library_options(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Turn the flags that were given into keywords for `solve`, or raise `ValueError`."""
    options = {name: value for name, value in flags.items() if value is not None}
    for name in options.keys() & _LISTS:
        try:
            numbers = tuple(map(float, options[name].split(",")))
        except ValueError:
            raise ValueError(
                f"--{name} takes a number, or several with commas between, not {options[name]!r}"
            ) from None
        options[name] = numbers if numbers[1:] else numbers[0]
    # The library lets these meet, so that a result's weight can be passed back to it.
    rivals = [f"--{name}" for name in ("strength", "weight", "alpha") if name in options]
    if len(rivals) > 1:
        raise ValueError(f"{' and '.join(rivals)} each set how much to smooth; give one of them")
    Options(**options)
    return options
