"""The flags of ``denoise``, parsed and checked before any file is opened."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from tvdenoise.files.request import Request
from tvdenoise.options import Options

_LISTS = ("weight", "sigma", "spacing")


@dataclass(frozen=True)
class Flags(Request):
    """The flags that were given: the request to the library, and what to print."""

    json: bool = False
    quiet: bool = False
    verbose: bool = False


def parse_numbers(name: str, text: str) -> tuple[float, ...]:
    """Read a flag's list of numbers, or raise `ValueError`."""
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise ValueError(
            f"--{name} takes a number, or several with commas between, not {text!r}"
        ) from None


def library_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Turn the flags that were given into keywords for `solve`, or raise `ValueError`."""
    options = {name: value for name, value in given.items() if value is not None}
    if re.fullmatch(r"[-+]?\.?\d.*", noise := options.get("noise", "")):
        raise ValueError(f"--noise takes the kind of noise; for its size, give --sigma {noise}")
    for name in options.keys() & _LISTS:
        values = parse_numbers(name, options[name])
        options[name] = values if values[1:] else values[0]
    if text := options.get("bounds"):
        try:
            low, high = (float(end) if end.strip() else None for end in text.split(","))
        except ValueError:
            raise ValueError(
                f"--bounds takes LOW,HIGH, as in 0,255 or 0, and not {text!r}"
            ) from None
        options["bounds"] = low, high
    for name in options.keys() & {"gain", "offset"}:
        try:
            options[name] = "auto" if options[name].lower() == "auto" else float(options[name])
        except ValueError:
            raise ValueError(f"--{name} takes a number or auto, not {options[name]!r}") from None
    # The library accepts these together, so that a result's weight can be passed back to it.
    rivals = [f"--{name}" for name in ("strength", "weight", "alpha") if name in options]
    if len(rivals) > 1:
        raise ValueError(f"{' and '.join(rivals)} each set how much to smooth; give one of them")
    Options(**options)
    return options
