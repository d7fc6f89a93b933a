"""The file that a document came from, for writers that change only its samples."""

import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Self

from tvdenoise.io.document import FileError


@dataclass(frozen=True)
class Original:
    """A file, with its size and modification time when read. Offsets hold while those match."""

    path: Path
    stamp: tuple[int, int]

    @classmethod
    def at(cls, path: Path) -> Self:
        """Record a file's current size and modification time."""
        return cls(path.resolve(), _stamp(path))

    @property
    def is_intact(self) -> bool:
        """Whether it is still there, and unchanged."""
        return self.path.is_file() and _stamp(self.path) == self.stamp

    def check(self) -> None:
        """Raise `FileError` if it can no longer be copied from."""
        if not self.is_intact:
            raise FileError(f"{self.path.name} has changed since it was read; read it again")

    def copy_to(self, file: BinaryIO) -> None:
        """Write all its bytes to an open file."""
        self.check()
        with self.path.open("rb") as source:
            shutil.copyfileobj(source, file, 1 << 22)


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns
