"""A book's address on the web. It may end in `#sha256=HASH`, as a package's may for pip."""

import re

from thetatune.errors import ThetatuneError


def is_url(text: str) -> bool:
    return text.lower().startswith(("http://", "https://"))


def with_hash(url: str, sha256: str) -> str:
    return f"{url}#sha256={sha256.lower()}"


def split_hash(text: str) -> tuple[str, str | None]:
    """The address to ask for, and the hash that the book must have."""
    url, _, fragment = text.partition("#")
    if fragment and not re.fullmatch("sha256=[0-9a-fA-F]{64}", fragment):
        raise ThetatuneError("After a book's address, write #sha256= and all 64 digits of its hash, or nothing.")
    return url, fragment.removeprefix("sha256=").lower() or None
