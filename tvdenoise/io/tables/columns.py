"""The names of a table's columns, and finding columns by them."""

from collections.abc import Sequence

from tvdenoise.io.document import FileError


def column_names(heading: Sequence[str], width: int) -> list[str]:
    """Name each column by its heading, or else by its position from 1."""
    names = [*heading, *[""] * width][:width]
    return [
        " ".join(name.split()).rstrip(",") or str(position)
        for position, name in enumerate(names, 1)
    ]


def pick_columns(
    wanted: Sequence[str], names: Sequence[str], *others: Sequence[str], flag: str
) -> list[int]:
    """Find the columns that the user asked for, each by name or else by position from 1.

    An entry that is no column's name may list several, with commas between them. `others` are
    the further rows of a header, which may name a column too.

    >>> pick_columns(["3,volts"], ["time", "Volts", "amps"], flag="--columns")
    [1, 2]
    """
    headings = [names, *(column_names(row, len(names)) for row in others)]
    picked: set[int] = set()
    for entry in wanted:
        for word in [entry] if _matches(entry, headings) else entry.split(","):
            is_position = word.strip().isdecimal() and 1 <= int(word) <= len(names)
            if found := _matches(word, [names] if is_position else headings):
                picked.update(found)
            elif is_position:
                picked.add(int(word) - 1)
            else:
                raise FileError(
                    f"it has no column {word.strip()!r}; give {flag} a position from 1 to "
                    f"{len(names)}, or one of: {', '.join(names[:30])}"
                )
    return sorted(picked)


def _matches(word: str, headings: Sequence[Sequence[str]]) -> list[int]:
    word = " ".join(word.split())
    for fold in (str, str.lower):
        for names in headings:
            if found := [column for column, name in enumerate(names) if fold(name) == fold(word)]:
                return found
    return []
