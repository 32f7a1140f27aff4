"""Which encoding a text is in."""

import codecs
import re
from typing import BinaryIO, NamedTuple

from qsd.errors import InputError

_BLOCK, _SAMPLE = 1 << 20, 1 << 14
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "cp950", "gb18030"]
# Accents come one or two at a time. Other scripts fill whole words with such bytes.
_WHOLE_WORD = re.compile(rb"[\x80-\xff]{4}|(?<![A-Za-z\x80-\xff])[\x80-\xff]{2,3}(?![A-Za-z])")

STRAY_BYTES = "qsd-stray-bytes"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode(_WESTERN, "replace"), error.end


codecs.register_error(STRAY_BYTES, _as_western)


class Encoding(NamedTuple):
    name: str
    is_guess: bool = False

    @property
    def codec(self) -> str:
        return "utf-8-sig" if self.name == "utf-8" else self.name


def named_encoding(name: str) -> Encoding:
    """The encoding that a user gave."""
    try:
        b"a".decode(name, "ignore")
    except (LookupError, TypeError, ValueError):
        raise InputError(f"There is no encoding {name!r}. Give one like cp1250 or gbk.") from None
    return Encoding(codecs.lookup(name).name)


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, by a byte-order mark or by where the zeros are."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def encoding_of(stream: BinaryIO) -> Encoding:
    """Unicode where the bytes say so, and otherwise the likeliest Windows code page."""
    stream.seek(0)
    if wide := wide_encoding(stream.read(_SAMPLE)):
        return Encoding(wide)
    stream.seek(0)
    words = b""
    while len(words) < _SAMPLE and (block := stream.read(_BLOCK) + stream.readline(_BLOCK)):
        if not block.isascii():
            words += b" ".join(w for w in re.split(rb"[\s,;]+", block) if not w.isascii()) + b" "
    text = words.decode("utf-8", "replace")
    invalid = text.count("\ufffd") - words.count("\ufffd".encode())
    if 2 * invalid <= sum(not character.isascii() for character in text):
        return Encoding("utf-8", is_guess=invalid > 0)
    if _WHOLE_WORD.search(words):
        from charset_normalizer import from_bytes

        if best := from_bytes(words, cp_isolation=_OTHER_SCRIPTS).best():
            return Encoding(best.encoding, is_guess=True)
    return Encoding(_WESTERN, is_guess=True)
