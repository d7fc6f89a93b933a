"""Decoding text so that encoding it again gives the same bytes."""

import codecs
import re

from tvdenoise.io.document import FileError, damaged

BYTE_ORDER_MARK = "\ufeff"

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKED = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_CONTROL = re.compile("\0+|[\x01-\x08\x0e-\x19\x1c-\x1f]")
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{3}|(?<![A-Za-z])[\x80-\xa3\xc0-\xff]{2}")
# Given every code page, the library takes short Russian and Japanese names for rarer ones.
_PAGES = "cp1251 cp1253 cp1255 cp1256 cp866 cp874 cp932 cp949 cp950 euc_jp gb18030 koi8_r"
_SAMPLE = 2**16


def decode(content: bytes) -> tuple[str, str]:
    r"""Return the text of a file, with its byte-order mark if it has one, and its encoding.

    >>> decode(b"temp\xe9rature")
    ('température', 'cp1252')
    """
    encoding = _wide_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or content.startswith(codecs.BOM_UTF8):
            raise damaged("text", f"byte {error.start} is not {error.encoding}") from error
        encoding = _code_page(content)
        text = content.decode(encoding)
    # A serial line or a power cut leaves a few stray bytes in a log that is otherwise sound.
    head = text[:_SAMPLE].rstrip("\0")
    if len(_CONTROL.findall(head)) > len(head) / 100:
        raise FileError("it holds binary data, not a table; save it as text or as .npy")
    return text, encoding or "utf-8"


def _wide_encoding(content: bytes) -> str | None:
    for encoding in _MARKED:
        if content.startswith(BYTE_ORDER_MARK.encode(encoding)):
            return encoding
    # A table is mostly ASCII, so in UTF-16 every other byte is zero.
    head = content[:_SAMPLE].rstrip(b"\0")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(content: bytes) -> str:
    """Guess a legacy encoding. A wrong guess garbles names in messages, and never the file."""
    from charset_normalizer import from_bytes

    lines = b"\n".join(line for line in content.splitlines() if not line.isascii())[:_SAMPLE]
    # Statistics cannot tell code pages apart from a lone ° or é, and most such files are Western.
    matches = from_bytes(lines, cp_isolation=_PAGES.split()) if _OTHER_SCRIPT.search(lines) else ()
    for encoding in [*(match.encoding for match in matches), "cp1252"]:
        if content.decode(encoding, "replace").encode(encoding, "replace") == content:
            return encoding
    return "latin-1"
