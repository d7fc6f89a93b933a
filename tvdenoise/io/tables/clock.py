"""Reading dates and times of day as seconds."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import product

import numpy as np

from tvdenoise.arrays import Array

_DAY = 86_400
_DURATION = re.compile(r"(?:(\d+)(?:\.| days? ))?(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?")
_DATES = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%Y %m", "%m %Y", "%Y%m"),
    *("%Y%m%d", "%d %b %Y", "%d %b %y", "%b %d %Y", "%b %d %y", "%d %B %Y", "%B %d %Y", "%b %Y"),
)
_TIMES = ("", " %H %M", " %H %M %S", " %H %M %S %f", " %I %M %p", " %I %M %S %p", "%H", "%H%M")
_SEPARATORS = re.compile(r"[-/.:, ]+")


def seconds(texts: Sequence[str]) -> Array | None:
    """Read cells that are all written alike, with NaN for an empty one, or return None.

    Where day and month could be swapped, the order that gives the smaller steps is taken.

    >>> np.diff(seconds(["01/02/2024", "02/02/2024", "05/02/2024"])) / 86_400
    array([1., 3.])
    >>> np.diff(seconds(["23:59:30", "00:00:10"]))
    array([40.])
    """
    filled = [text for text in texts if text]
    if not filled:
        return None
    candidates = []
    for parse in _parsers():
        with suppress(ValueError, OverflowError):
            candidates.append(np.array([parse(text) for text in filled]))
            if parse is _duration:  # a time of day starts again at midnight
                steps = np.diff(candidates[0])
                is_shuffled = np.sum((steps < 0) & (steps >= -_DAY / 2)) >= len(filled) / 5
                if not is_shuffled:
                    candidates[0][1:] += _DAY * np.cumsum(steps < -_DAY / 2)
            if parse in (_duration, _iso):
                break
    if not candidates:
        return None
    values = np.full(len(texts), np.nan)
    values[list(map(bool, texts))] = min(candidates, key=lambda times: abs(np.diff(times)).sum())
    return values


def _parsers() -> Iterator[Callable[[str], float]]:
    yield from (_duration, _iso)
    for style in [*map("".join, product(_DATES, _TIMES)), "%I %M %p", "%I %M %S %p"]:

        def parse(text: str, style: str = style) -> float:
            # Without separators, the fields can be told apart only if each has its full width.
            if " " not in style and len(text) != len(style) + 2:
                raise ValueError(text)
            return _since_epoch(datetime.strptime(_SEPARATORS.sub(" ", text), style))

        yield parse


def _duration(text: str) -> float:
    if not (found := _DURATION.fullmatch(text)):
        raise ValueError(text)
    days, hours, minutes, rest = (float(part.replace(",", ".")) for part in found.groups("0"))
    return days * _DAY + hours * 3600 + minutes * 60 + rest


def _iso(text: str) -> float:
    return _since_epoch(datetime.fromisoformat(text))


def _since_epoch(moment: datetime) -> float:
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
