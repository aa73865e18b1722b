"""A study as the bytes of study.json: JSON whose last key is the SHA-256 of all that comes before that key."""

import hashlib

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from hpcepi.errors import InputError
from hpcepi.study.spec import FORMAT, Study, check_format

_CHECKSUM_KEY = b',"sha256":"'


class _Heading(Struct):
    format: int
    sha256: str | None = None


def encode_study(study: Study) -> bytes:
    return _with_checksum(msgspec.json.encode(study).removesuffix(b"}"))


def _with_checksum(unclosed: bytes) -> bytes:
    return unclosed + _CHECKSUM_KEY + hashlib.sha256(unclosed).hexdigest().encode() + b'"}'


def has_checksum(content: bytes) -> bool:
    return _CHECKSUM_KEY in content[-200:]


def decode_study(content: bytes) -> Study:
    try:
        heading = msgspec.json.decode(content, type=_Heading)
        if heading.sha256 is None and heading.format == 1:
            return replace(msgspec.json.decode(content, type=Study), format=FORMAT, from_format_1=True)
        is_intact = content.rstrip() == _with_checksum(content.rpartition(_CHECKSUM_KEY)[0])
        if is_intact or heading.sha256 is None:  # a later format may be checked in another way
            check_format(heading.format)
        if not is_intact:
            raise damaged("its checksum does not fit")
        return msgspec.json.decode(content, type=Study)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise damaged(str(error)) from None


def damaged(sign: str) -> InputError:
    return InputError(
        f"it is damaged or has been edited ({sign}). Move it away, and run the folder or its study file again to "
        "remake it. To change a study, edit its study file and run that with --overwrite."
    )
