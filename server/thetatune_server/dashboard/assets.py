"""Scripts, styles and icons. Their URLs contain a hash of all the files, so browsers can cache them forever."""

import gzip
import hashlib
from functools import cache
from pathlib import Path

from starlette.requests import Request
from starlette.responses import Response

from thetatune_server.errors import NotFound

_FOLDER = Path(__file__).parent / "static"
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


@cache
def _files() -> dict[str, bytes]:
    paths = sorted(path for path in _FOLDER.rglob("*") if path.is_file())
    return {path.relative_to(_FOLDER).as_posix(): path.read_bytes() for path in paths}


@cache
def _fingerprint() -> str:
    return hashlib.sha256(b"".join(_files().values())).hexdigest()[:12]


@cache
def _compressed(name: str) -> bytes:
    return gzip.compress(_files()[name], compresslevel=6)


def url(name: str) -> str:
    return f"/static/{_fingerprint()}/{name}"


def accepts_gzip(request: Request) -> bool:
    return "gzip" in request.headers.get("accept-encoding", "")


def serve(request: Request, fingerprint: str, name: str) -> Response:
    """Serves any fingerprint, because the page may have come from a server process of another release."""
    if name not in _files():
        raise NotFound("There is no such file.")
    cache_control = "public, max-age=31536000, immutable" if fingerprint == _fingerprint() else "no-store"
    headers, media_type = (
        {"Cache-Control": cache_control, "Vary": "Accept-Encoding"},
        _TYPES.get(Path(name).suffix, "text/plain"),
    )
    if accepts_gzip(request):
        return Response(_compressed(name), media_type=media_type, headers=headers | {"Content-Encoding": "gzip"})
    return Response(_files()[name], media_type=media_type, headers=headers)
