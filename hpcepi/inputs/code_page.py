"""Bytes that are not UTF-8, as Excel and Notepad save them in western Europe and the Americas.

A file does not say which code page it is in. So a word is read as Windows-1252 only if that makes it look like a word,
and otherwise keeps a mark that readers refuse wherever it would matter.
"""

import re
from itertools import pairwise

UNDECODED = "\ufffd"

_ESCAPED = re.compile("[\udc80-\udcff]")  # Python's stand-ins for bytes that it could not decode
_WORD = re.compile("[\\w\udc80-\udcff]+")
_ORDINARY_SIGNS = "\u00a0‘’„“”«»–—…·¡¿€£¥°±×§©®½¼¾²³"
_MOST_IN_A_ROW = 3  # more are the letters of another alphabet


def decode_utf8_or_western(content: bytes) -> str:
    text = content.decode("utf-8", errors="surrogateescape")
    if not _ESCAPED.search(text):
        return text
    return _WORD.sub(lambda word: _read_word(word[0]), text)


def _read_word(word: str) -> str:
    if not _ESCAPED.search(word):
        return word
    western = _ESCAPED.sub(lambda byte: _western_letter(byte[0]), word)
    if _looks_right(western):
        return western
    return _ESCAPED.sub(UNDECODED, word)


def _western_letter(escaped: str) -> str:
    return escaped.encode("utf-8", errors="surrogateescape").decode("cp1252", errors="replace")


def _looks_right(word: str) -> bool:
    special = [letter for letter in word if not letter.isascii()]
    if not all(letter.islower() or letter.isupper() or letter in _ORDINARY_SIGNS for letter in special):
        return False
    if re.search(f"[^\\x00-\\x7f]{{{_MOST_IN_A_ROW + 1}}}", word):
        return False
    # Other code pages keep small accented letters where this one has capitals and signs.
    for before, letter in pairwise(word):
        is_inner_capital = before.isalpha() and letter.isupper() and not letter.isascii()
        if is_inner_capital and not word.isupper():
            return False
        if before in "£¥½¼¾²³±" and letter.isalpha():
            return False
    return True
