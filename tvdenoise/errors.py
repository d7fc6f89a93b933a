"""The wording of errors, shared by the command, the preview and the plugin."""

from collections.abc import Iterable, Sequence


def explain(error: BaseException) -> str:
    """Put an exception as one sentence, without Python's error numbers and class names."""
    if isinstance(error, MemoryError):
        return "there is not enough memory; close other programs, or cut the file into pieces"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror[0].lower() + error.strerror[1:]
    if isinstance(error, ValueError | TypeError | OSError):
        return str(error)
    return f"unexpected {type(error).__name__} ({error}); please report it, with the file"


def listed(names: Sequence[str], most: int = 16) -> str:
    """Join the first names with commas, for a message."""
    return ", ".join(names[:most]) + (", ..." if names[most:] else "")


def quoted(names: Iterable[object]) -> str:
    """Return names in quotes, with commas between them."""
    return ", ".join(map(repr, names))
