"""Bytes that are not UTF-8, as Excel and Notepad save them in western Europe and the Americas.

A file does not say which code page it is in. So a word is read as Windows-1252 only if that makes it look like a word,
and otherwise keeps a mark that readers refuse wherever it would matter.
"""

import re
from itertools import pairwise

UNDECODED = "\ufffd"  # stands for a byte whose letter cannot be known

_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")  # Python's stand-in for a byte that is not UTF-8
_WORD = re.compile("[\\w\udc80-\udcff]+")  # letters, digits and such bytes
_OTHER_ALPHABET = re.compile(r"[^\x00-\x7f]{4}")  # no western word has four letters in a row that are not ASCII
_ORDINARY_SIGNS = "\u00a0‘’„“”«»–—…·¡¿€£¥°±×§©®½¼¾²³"
_SIGNS_NEVER_BEFORE_A_LETTER = "£¥½¼¾²³±"


def decode_utf8_or_western(content: bytes) -> str:
    """Decode UTF-8, and Windows-1252 in the words where that looks right. Any other byte becomes UNDECODED."""
    text = content.decode("utf-8", errors="surrogateescape")
    if not _ESCAPED_BYTE.search(text):
        return text
    return _WORD.sub(_decode_word, text)


def _decode_word(found: re.Match[str]) -> str:
    word = found.group()
    if not _ESCAPED_BYTE.search(word):
        return word
    western_word = _ESCAPED_BYTE.sub(_western_letter, word)
    if _looks_like_a_word(western_word):
        return western_word
    return _ESCAPED_BYTE.sub(UNDECODED, word)


def _western_letter(found: re.Match[str]) -> str:
    byte = found.group().encode("utf-8", errors="surrogateescape")
    return byte.decode("cp1252", errors="replace")


def _looks_like_a_word(word: str) -> bool:
    if not all(_is_ordinary(letter) for letter in word):
        return False
    if _OTHER_ALPHABET.search(word):
        return False
    # Other code pages keep small accented letters where this one has capitals and signs.
    for before, letter in pairwise(word):
        is_accented_capital = letter.isupper() and not letter.isascii()
        if is_accented_capital and before.isalpha() and not word.isupper():
            return False
        if before in _SIGNS_NEVER_BEFORE_A_LETTER and letter.isalpha():
            return False
    return True


def _is_ordinary(letter: str) -> bool:
    if letter.isascii() or letter in _ORDINARY_SIGNS:
        return True
    return letter.islower() or letter.isupper()
