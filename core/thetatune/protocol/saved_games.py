"""A pair's two games as a worker sends them and the server keeps them: their file's text, compressed."""

import base64
import zlib

from thetatune.parameters import UNPRINTABLE
from thetatune.variants.base import BadGame

MAX_SENT_LENGTH = 64 << 10  # two games of the greatest length take about 40 KiB
_MAX_TEXT_BYTES = 256 << 10
_MAX_RATIO = 32  # real games shrink to about a third, so this limits only what a small report can cost to check


def encode_games(text: str) -> str | None:
    """None if they are too long to send."""
    clean = "\n".join(UNPRINTABLE.sub("?", line) for line in text.split("\n"))
    encoded = base64.b64encode(zlib.compress(clean.encode())).decode()
    return encoded if len(encoded) <= MAX_SENT_LENGTH else None


def decode_games(encoded: str) -> tuple[bytes, str]:
    """The compressed bytes and their text, which is printable. Raises BadGame."""
    unpacker = zlib.decompressobj()
    try:
        packed = base64.b64decode(encoded, validate=True)
        content = unpacker.decompress(packed, min(_MAX_TEXT_BYTES, _MAX_RATIO * len(packed) + 1))
        if not unpacker.eof or unpacker.unused_data:
            raise BadGame("they are too long, or cut short")
        text = content.decode()
    except (ValueError, zlib.error):
        raise BadGame("they aren't compressed text") from None
    if UNPRINTABLE.search(text.replace("\n", "")):
        raise BadGame("they hold control characters")
    return packed, text
