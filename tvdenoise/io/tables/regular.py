"""The fast path for long tables: splitting a block of uniform lines all at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Self

_IRREGULAR = ("#", "%", "//", "!", "\0", "\x1a")


@dataclass(frozen=True)
class RegularLines:
    """Lines with the same number of cells and the same ending, and none blank or a comment.

    Attributes
    ----------
    cells : list of str
        The cells of all lines in one flat list, with a line feed as an extra cell after each line.
    width : int
        The number of cells in a line.
    delimiter, ending : str
        What stands between cells, and after a line.
    """

    cells: list[str]
    width: int
    delimiter: str
    ending: str

    @classmethod
    def of(cls, lines: Sequence[str], delimiter: str) -> Self | None:
        r"""Cut `lines`, or return None if they are not regular.

        >>> RegularLines.of(["1;2\n", "3;4\n"], ";").column(1), RegularLines.of(["1;2\n", "3"], ";")
        (['2', '4'], None)
        """
        text, ending = "".join(lines), "\r\n" if lines[0].endswith("\r\n") else "\n"
        if delimiter[1:] or any(sign in text for sign in _IRREGULAR):
            return None
        delimiter = delimiter or "\0"
        quoted = "".join(text.split('"')[1::2])
        if delimiter in quoted or "\n" in quoted:
            return None
        text = text.replace(ending, f"{delimiter}\n{delimiter}")
        cells, width = text.split(delimiter), lines[0].count(delimiter) + 1
        cut = cls(cells, width, delimiter, ending)
        if len(cells) != len(lines) * (width + 1) + 1 or cells.pop() or "\r" in text:
            return None
        if cut.column(width).count("\n") != len(lines):
            return None
        if delimiter == " " and ("\t" in text or "" in cells):  # a run of blanks is one delimiter
            return None
        return cut if all(map(str.strip, cut.column(0), repeat(' \t",;'))) else None

    def column(self, index: int) -> list[str]:
        """Return the cells of one column."""
        return self.cells[index :: self.width + 1]

    def set_column(self, index: int, texts: list[str]) -> None:
        """Put `texts` in place of a column's cells."""
        self.cells[index :: self.width + 1] = texts

    def lines(self) -> list[str]:
        """Join the cells into lines again."""
        text = self.delimiter.join([*self.cells, ""])
        lines = text.split(f"{self.delimiter}\n{self.delimiter}")[:-1]
        return [line + self.ending for line in lines]
