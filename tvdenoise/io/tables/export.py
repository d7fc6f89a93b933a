"""A document as plain rows of values, for conversion between table formats."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np

from tvdenoise.io.document import Document, FileError, Part
from tvdenoise.io.tables.sheet import Sheet


class Tabular(ABC):
    """The `Document.extras` of a table format, which can export text and dates with the signals."""

    sheet: Sheet

    @abstractmethod
    def values(self, parts: Sequence[Part]) -> Iterable[Sequence[object]]:
        """Give every row as numbers, texts, dates and None, with the samples of `parts` in them."""


def check_tabular(document: Document, target: str) -> None:
    """Raise `FileError` unless `document` can be laid out as one table."""
    extras = document.extras
    if isinstance(extras, Tabular) and len(extras.sheet.parts) == len(document.parts):
        return
    if (samples := document.only_part(target).samples).ndim > 2:
        raise FileError(
            f"a table cannot hold an array of shape {samples.shape}; write .npy or .tif"
        )


def plain_rows(document: Document) -> Iterable[Sequence[object]]:
    """Give the rows of a document that has passed `check_tabular`."""
    part = document.parts[0]
    if isinstance(document.extras, Tabular):
        return document.extras.values(document.parts)
    samples = part.samples.astype(np.uint8) if part.samples.dtype == bool else part.samples
    return (row.tolist() for row in samples.reshape(len(samples), -1))
