"""Downloads uploaded binaries and networks, and checks their SHA-256."""

import hashlib
import platform
import re
import threading
import time
from collections.abc import Iterable
from pathlib import Path

from thetatune_worker.errors import RequestRefused, Stopped, Unplayable
from thetatune_worker.provisioning.cache import MB

MAX_DOWNLOAD_SECONDS = 1800.0


def this_platform() -> str:
    """Return what `uname -sm` prints, in lower case: linux-x86_64, darwin-arm64."""
    system = re.sub(r"[^a-z0-9]", "", platform.system().lower())[:20]
    machine = re.sub(r"[^a-z0-9_]", "", platform.machine().lower())[:20].replace("amd64", "x86_64")
    return f"{system or 'unknown'}-{machine or 'unknown'}"


def download(chunks: Iterable[bytes], sha256: str, file: Path, max_bytes: int, stopping: threading.Event) -> Path:
    what = f"The download of {sha256[:12]}"
    deadline = time.monotonic() + MAX_DOWNLOAD_SECONDS
    digest = hashlib.sha256()
    try:
        with file.open("wb") as output:
            for chunk in chunks:
                if stopping.is_set():
                    raise Stopped
                if output.tell() + len(chunk) > max_bytes:
                    raise Unplayable(f"{what} is larger than this worker's cache of {max_bytes // MB:,} MB.")
                if time.monotonic() > deadline:
                    raise Unplayable(f"{what} took more than {MAX_DOWNLOAD_SECONDS:,.0f} s.")
                digest.update(chunk)
                output.write(chunk)
    except RequestRefused as refusal:
        raise Unplayable(f"{what} was refused: {refusal}") from None
    if digest.hexdigest() != sha256:
        raise Unplayable(f"{what} arrived with the SHA-256 {digest.hexdigest()[:12]}, so it was thrown away.")
    return file
