"""From bytes to text, whichever editor or spreadsheet saved them."""

import codecs
from pathlib import Path

from hpcepi.errors import InputError
from hpcepi.inputs.code_page import decode_utf8_or_western

LEGACY_ENCODING = "holds a character that is not UTF-8, and its code page cannot be known. Save the file as UTF-8."

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = str.maketrans({"\r": "\n", "\u00a0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None})


def read_text(path: Path, most_megabytes: int) -> str:
    """Bytes of an unknown code page become UNDECODED, which readers refuse only where it would matter."""
    try:
        with path.open("rb") as file:
            content = file.read(most_megabytes * 2**20 + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}. Check the path.") from None
    if len(content) > most_megabytes * 2**20:
        raise InputError(f"it is larger than the limit of {most_megabytes} MB. Split it, or check the path.")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a workbook or an archive. Save it as plain text (CSV or TOML).")
    encoding = _encoding(content)
    text = decode_utf8_or_western(content) if encoding == "utf-8" else content.decode(encoding, errors="replace")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").translate(_PLAIN).rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("this is not a text file. Check the path.")
    return text


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[:400:2], content[1:400:2]
    if odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 else "utf-8"
