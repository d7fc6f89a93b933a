"""Decoding text so that encoding it again gives the same bytes."""

import codecs
import re

from charset_normalizer import from_bytes

from tvdenoise.io.document import FileError

BYTE_ORDER_MARK = "\ufeff"

# With all code pages to choose from, charset_normalizer takes short texts for rare ones.
_ENCODINGS = (
    "utf_8 cp1252 utf_16_le utf_16_be utf_32_le utf_32_be cp1251 cp1253 cp1255 cp1256 cp866 cp874 "
    "cp932 cp949 cp950 euc_jp gb18030 koi8_r latin_1"
)
_CONTROL = re.compile("\0+|[\x01-\x08\x0e-\x19\x1c-\x1f]")


def decode(content: bytes) -> tuple[str, str]:
    r"""Return the text of a file, with its byte-order mark if it has one, and its encoding.

    A wrong guess garbles names in messages, and never the file.

    >>> decode(b"temp\xe9rature")
    ('température', 'cp1252')
    """
    matches = from_bytes(content, 1, 64, 2, _ENCODINGS.split(), preemptive_behaviour=False)
    guesses = [(name, match.chaos) for match in matches for name in match.could_be_from_charset]
    # Statistics cannot tell code pages apart from a lone ° or é, and most such files are Western.
    guesses.sort(key=lambda guess: (guess[0] != "utf_8", guess[0] != "cp1252" or guess[1] > 0.1))
    if content.startswith(codecs.BOM_UTF8):  # The byte-order mark settles the encoding.
        guesses = [guess for guess in guesses if guess[0] == "utf_8"]
    for encoding, _ in guesses:
        text = content.decode(encoding)
        # A serial line or a power cut leaves a few stray bytes in a log that is otherwise sound.
        head = text[: 2**16].rstrip("\0")
        if text.encode(encoding) == content and len(_CONTROL.findall(head)) <= len(head) / 100:
            return text, encoding
    raise FileError("it holds binary data or damaged text, not a table; save it again as text")
