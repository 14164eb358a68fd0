"""Engine binaries and networks in the database. They are stored in chunks, so a whole file is never in memory."""

import hashlib
from functools import partial
from pathlib import Path

from sqlalchemy import Connection, select

from thetatune.protocol.views import FileView
from thetatune_server.storage.connections import insert_new
from thetatune_server.storage.schema import file_chunks, files

CHUNK_BYTES = 1 << 20


def describe(path: Path) -> FileView:
    with path.open("rb") as file:
        return FileView(sha256=hashlib.file_digest(file, "sha256").hexdigest(), size=path.stat().st_size)


def store(db: Connection, path: Path, view: FileView) -> None:
    if lock(db, view.sha256) or insert_new(db, files, sha256=view.sha256, size=view.size) is None:
        return
    with path.open("rb") as file:
        for number, data in enumerate(iter(partial(file.read, CHUNK_BYTES), b"")):
            db.execute(file_chunks.insert(), {"sha256": view.sha256, "number": number, "data": data})


def lock(db: Connection, sha256: str, to_delete: bool = False) -> bool:
    """Whether the file is stored. If so, nobody else deletes it before this transaction ends."""
    query = select(files.c.size).where(files.c.sha256 == sha256).with_for_update(read=not to_delete)
    return db.scalar(query) is not None


def delete(db: Connection, sha256: str) -> None:
    for table in (file_chunks, files):
        db.execute(table.delete().where(table.c.sha256 == sha256))


def size_of(db: Connection, sha256: str) -> int | None:
    size: int | None = db.scalar(select(files.c.size).where(files.c.sha256 == sha256))
    return size


def chunk(db: Connection, sha256: str, number: int) -> bytes:
    where = (file_chunks.c.sha256 == sha256, file_chunks.c.number == number)
    return db.scalar(select(file_chunks.c.data).where(*where)) or b""
