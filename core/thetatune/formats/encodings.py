"""Detect a text file's encoding."""

import codecs
import re

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_ZEROS = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}
WESTERN = "cp1252"
_WESTERN_BYTES = {0xDC00 + byte: bytes([byte]).decode(WESTERN, "replace") for byte in range(0x80, 0x100)}
_OTHER_CODE_PAGES = ["cp1251", "koi8_r", "cp866", "cp1253", "cp932", "gb18030", "big5", "cp949"]
_SAMPLE_BYTES = 4096


def wide_encoding(head: bytes) -> str | None:
    """Detect UTF-16 or UTF-32 from a byte order mark or the pattern of zero bytes. The caller removes the mark."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    sample = head[:_SAMPLE_BYTES]
    zeros = "".join("0" if 2 * sample[at::4].count(0) > len(sample[at::4]) else "x" for at in range(4))
    return _ZEROS.get(zeros)


def decode(data: bytes) -> tuple[str, str | None]:
    """The text, and the code page if one had to be guessed."""
    if encoding := wide_encoding(data):
        return data.decode(encoding, "replace"), None
    try:
        return data.decode(), None
    except UnicodeDecodeError:
        pass
    # Line by line, since a paste can leave one line of a UTF-8 file in another encoding.
    lines = data.splitlines(keepends=True)
    foreign = dict.fromkeys(line for line in lines if not is_in(line))
    code_page = guess_code_page(b"".join(foreign))
    if code_page == WESTERN:  # one byte for each letter, so the valid UTF-8 within a line can be kept
        return data.decode("utf-8", "surrogateescape").translate(_WESTERN_BYTES), code_page
    return "".join(line.decode(code_page if line in foreign else "utf-8", "replace") for line in lines), code_page


def is_in(data: bytes, encoding: str = "utf-8") -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def guess_code_page(data: bytes) -> str:
    """The encoding of text that isn't UTF-8."""
    sample = data[:_SAMPLE_BYTES]
    # Western accents occur among ASCII letters, so the detector is only needed for whole words of non-ASCII bytes.
    if all(map(is_in, re.findall(rb"[\x80-\x9f\xa1-\xff]{4,}", sample))):
        return WESTERN
    from charset_normalizer import from_bytes  # slow to import, and rarely needed

    best = from_bytes(sample, cp_isolation=_OTHER_CODE_PAGES).best()
    return best.encoding if best else WESTERN
