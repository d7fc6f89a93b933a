"""One cell of a table: what it holds, and how to put a new number in it."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import repeat
from typing import Literal

import numpy as np

from tvdenoise.arrays import Array

Kind = Literal["number", "missing", "date", "text"]

_MISSING = {
    *("", "-", "--", "---", "–", "—", "?", ".", "*", "\\n", "missing", "none", "null", "nil"),
    *("na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "+nan", "1.#qnan", "-1.#ind"),
}
_CURRENCY = "$€£¥"
_SPACERS = "' \u00a0\u202f\u2009’"
_DATE = re.compile(r"\d[-/.: ]\d|\d[- ][A-Za-z]{3}|[A-Za-z]{3}[- ]\d")


def _number_pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9][0-9]{{0,2}}(?:[{group}{_SPACERS}][0-9]{{3}})++|[0-9]++"
    exponent = r"(?:[eE][-+−]?|[dD][-+])[0-9]++"
    digits = rf"(?:(?:{whole})(?:[{mark}][0-9]*+)?|[{mark}][0-9]++)(?:{exponent})?"
    # A bracket on one side only is the end of a printed list. [1] is a unit or an index.
    lead = rf'\s*+(?:\[(?!.*\]))?+"?+\s*+(?:[{_CURRENCY}]\s?)?+'
    tail = rf'\s*+[%{_CURRENCY}]?+\s*+"?+\]?+\s*+(?:#.*+)?'
    return re.compile(rf"({lead})([-+−]?([{_CURRENCY}]?){digits})({tail})")


# For each decimal mark: the pattern of a number with its padding and unit; the translation to
# Python's syntax; and the pattern of the characters that float() reads with no translation.
_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {
    mark: str.maketrans(f"{mark}−dD", ".-ee", group + _SPACERS + _CURRENCY)
    for mark, group in (".,", ",.")
}
_PLAIN = {mark: re.compile(rf"[-+0-9eE{mark} ]*+") for mark in ".,"}


def unquoted(cell: str) -> str:
    """Return the text of a cell without its padding and quotes."""
    cell = cell.strip()
    if len(cell) > 1 and cell[0] == cell[-1] == '"':
        return cell[1:-1].replace('""', '"').strip()
    return cell


def number(cell: str, mark: str) -> float | None:
    """Read a cell as a number whose decimal mark is `mark`, or return None.

    >>> number('"1.234,5 €"', ","), number("1,5", "."), number("−2.5D+01", ".")
    (1234.5, None, -25.0)
    """
    found = _NUMBER[mark].fullmatch(cell)
    return float(found[2].translate(_TO_PYTHON[mark])) if found else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def is_code(text: str) -> bool:
    """Whether digits are an identifier: they begin with 0, or are more than a float can hold."""
    return text.isdecimal() and ((len(text) > 1 and text[0] == "0") or len(text) > 15)


def kind(cell: str, missing: Sequence[str] = ()) -> Kind:
    """Say what a cell holds. `missing` adds to the usual spellings of a missing value."""
    if is_number(cell):
        return "number"
    text = unquoted(cell)
    if text in missing or (text.lower() in _MISSING and text != "Na"):  # sodium
        return "missing"
    return "date" if _DATE.search(text) else "text"


def is_plain(text: str, mark: str) -> bool:
    """Whether `text` has only spaces and the characters of numbers that need no parsing."""
    return bool(_PLAIN[mark].fullmatch(text))


def numbers(cells: Sequence[str], mark: str) -> Array:
    """Read many cells at once, with NaN for each that is not a finite number."""
    values: list[float | None] = []
    bare, text = cells, "".join(cells)
    if '"' in text:
        bare = list(map(str.strip, cells, repeat(' "')))
        text = "".join(bare)
    if text and is_plain(text, mark):
        bare = bare if mark == "." else "\n".join(bare).replace(",", ".").split("\n")
        with suppress(ValueError):
            values = list(map(float, bare if all(bare) else [cell or "nan" for cell in bare]))
    array = np.array(values or [number(cell, mark) for cell in cells], float)
    array[np.isinf(array)] = np.nan
    return array


def respell(cell: str, digits: str, mark: str) -> str:
    """Put `digits` in place of the number in `cell`, keeping its padding, quotes and unit.

    >>> respell(' "12,5 %"', "11,875", ",")
    ' "11,875 %"'
    """
    found = _NUMBER[mark].fullmatch(cell)
    if not found:  # a missing value that is being filled in
        return cell[: len(cell) - len(cell.lstrip())] + digits
    lead, _, currency, tail = found.groups()
    if not currency:
        return lead + digits + tail
    sign = "-" if digits.startswith("-") else ""
    return lead + sign + currency + digits.removeprefix("-") + tail


def value(cell: str, mark: str) -> int | float | str | None:
    """Return a cell's value, for export to another format. A code such as 007 stays text.

    >>> [value(cell, ",") for cell in ("1,5", " 12", "007", '"a ""b"" c"', "")]
    [1.5, 12, '007', 'a "b" c', None]
    """
    text, found = unquoted(cell), number(cell, mark)
    if found is None or not math.isfinite(found) or is_code(text) or text.endswith("%"):
        return text or None
    return int(found) if found.is_integer() and abs(found) < 2**53 else found
