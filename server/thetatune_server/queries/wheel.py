"""A wheel of the code that this server runs, for volunteers to install. It is packed from the installed files."""

import base64
import hashlib
import io
import re
import tomllib
import zipfile
from collections.abc import Iterator
from functools import cache
from importlib.metadata import distribution, version
from importlib.util import find_spec
from pathlib import Path

from thetatune_server.storage.migrate import MIGRATIONS

_STEM = f"thetatune-{version('thetatune')}"
FILE_NAME = f"{_STEM}-py3-none-any.whl"

_PACKAGES = ("thetatune", "thetatune_server", "thetatune_worker", "thetatune_cli")
# The wheel is public, and a checkout may hold stray files. So only the kinds of file that thetatune has are packed.
_PACKED = re.compile(r".+\.(css|gz|html|js|md|py|svg|txt|typed)|LICENSE|NOTICE")
_WHEEL = "Wheel-Version: 1.0\nGenerator: thetatune\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
_PYPROJECT = MIGRATIONS.with_name("pyproject.toml")  # only a checkout has it


@cache
def content() -> bytes:
    """The same files always give the same bytes, in every server process."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, data in _files().items():
            entry = zipfile.ZipInfo(name)
            entry.create_system, entry.external_attr = 3, 0o100644 << 16  # an ordinary Unix file
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


@cache
def fingerprint() -> str:
    return hashlib.sha256(content()).hexdigest()[:8]


def _files() -> dict[str, bytes]:
    installed, info = distribution("thetatune"), f"{_STEM}.dist-info"
    files = {name: path.read_bytes() for name, path in sorted(dict(_package_files()).items())}
    texts = {name: installed.read_text(name) for name in ("licenses/LICENSE", "entry_points.txt")}
    texts |= {"METADATA": _metadata(installed.read_text("METADATA") or ""), "WHEEL": _WHEEL}
    files |= {f"{info}/{name}": text.encode() for name, text in texts.items() if text}
    record = [f"{name},sha256={_digest(data)},{len(data)}\n" for name, data in files.items()]
    return files | {f"{info}/RECORD": "".join([*record, f"{info}/RECORD,,\n"]).encode()}


def _package_files() -> Iterator[tuple[str, Path]]:
    folders = {name: Path(spec.origin).parent for name in _PACKAGES if (spec := find_spec(name)) and spec.origin}
    for name, folder in (folders | {"thetatune_server/migrations": MIGRATIONS}).items():
        for path in folder.rglob("*"):
            inside = path.relative_to(folder)
            if _PACKED.fullmatch(path.name) and not any(part[0] == "." for part in inside.parts) and path.is_file():
                yield f"{name}/{inside.as_posix()}", path


def _metadata(installed: str) -> str:
    """A checkout's requirements are read afresh, since its installed metadata doesn't follow a `git pull`."""
    if not _PYPROJECT.is_file():
        return installed
    project = tomllib.loads(_PYPROJECT.read_text(encoding="utf-8"))["project"]
    head, _, description = installed.partition("\n\n")
    lines = [line for line in head.splitlines() if not line.startswith(("Requires-Dist:", "Provides-Extra:"))]
    lines += [f"Requires-Dist: {requirement}" for requirement in project["dependencies"]]
    for extra, requirements in project["optional-dependencies"].items():
        lines.append(f"Provides-Extra: {extra}")
        for name, _, marker in (requirement.partition(";") for requirement in requirements):
            condition = f"({marker.strip()}) and " if marker else ""
            lines.append(f"Requires-Dist: {name}; {condition}extra == '{extra}'")
    return "\n".join([*lines, "", description])


def _digest(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
