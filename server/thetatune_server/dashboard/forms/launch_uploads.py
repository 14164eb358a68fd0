"""The files of a launch form. Each is stored at once, so a refused form needn't ask for it again."""

import shutil
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from starlette.datastructures import UploadFile

from thetatune.formats.encodings import decode
from thetatune.formatting import counted
from thetatune.parameters import MAX_NAME_LENGTH, UNPRINTABLE
from thetatune_server.dashboard.forms.engine_fields import is_file_field
from thetatune_server.dashboard.forms.form import Form, about
from thetatune_server.errors import Invalid, TooLarge, Unavailable
from thetatune_server.executors import for_tuners
from thetatune_server.storage.database import Database
from thetatune_server.uploads import books, files
from thetatune_server.web.bodies import PARAMS_BODY

_PREFIX = "upload:"  # a file input is named this, followed by the field that it fills


async def store_uploads(database: Database, form: Form) -> dict[str, str]:
    """Stores each upload and fills in its field. Returns a description for each such field."""
    described = {}
    for name, upload in form.files.items():
        field, title = name.removeprefix(_PREFIX), UNPRINTABLE.sub(" ", upload.filename or "")[:MAX_NAME_LENGTH]
        if not upload.size:
            raise Invalid(f"{title} is empty.", field=field)
        if field == "book":
            form.values[field], described[field] = await _store_book(database, upload, title, form)
            form.values["cut_book"] = _book_and_plies(form)
        elif is_file_field(field):
            async with _on_disk(upload) as path:
                stored = await for_tuners.run(files.describe, path)
                await database.write(files.store, path, stored)
            form.values[field], described[field] = stored.sha256, f"{title} · {counted(stored.size, 'byte')}"
        else:
            form.values[field], described[field] = await _read_text(upload, title, field)
    return described


def require_book_is_cut(form: Form) -> None:
    """A book is cut while it is uploaded, so the plies must be those of the chosen book's upload."""
    if form.text("plies") and form["cut_book"] != _book_and_plies(form):
        raise Invalid("only a book that is uploaded with it can be cut. Upload the PGN file again.", field="plies")


def _book_and_plies(form: Form) -> str:
    return f"{form['book']} {form['plies'].strip()}"


async def _read_text(upload: UploadFile, title: str, field: str) -> tuple[str, str]:
    if (upload.size or 0) > PARAMS_BODY:
        raise TooLarge(f"{title} is larger than the {PARAMS_BODY >> 20} MiB that this form takes.", field=field)
    text, code_page = await for_tuners.run(decode, await upload.read())
    if "\0" in (text := text.removeprefix("\ufeff").rstrip("\0")):  # a text area would silently replace NULs
        raise Invalid(f"{title} is not plain text. Save it as text or CSV, in UTF-8.", field=field)
    return text, f"{title} is not UTF-8, and was read as {code_page}. Check its names." if code_page else title


async def _store_book(database: Database, upload: UploadFile, title: str, form: Form) -> tuple[str, str]:
    plies = form.count("plies")
    if not (plies is None or (isinstance(plies, int) and plies > 0)):
        raise Invalid("give a whole number from 1, or leave it empty.", field="plies")
    with about("book"):
        async with _on_disk(upload) as path:
            if form["source"] == "referee":
                book = await books.upload_for_referee(database, path, title)
                return book.sha256, f"{book.name} · {counted(book.positions, 'line')}"
            book = await books.upload(database, path, title, form["variant"] or "chess", plies)
    return book.sha256, f"{book.name} · {counted(book.positions, 'position')}"


@asynccontextmanager
async def _on_disk(upload: UploadFile) -> AsyncIterator[Path]:
    try:
        with tempfile.TemporaryDirectory(prefix="thetatune-") as folder:
            path = Path(folder, "upload")
            with path.open("wb") as file:
                await for_tuners.run(shutil.copyfileobj, upload.file, file)
            yield path
    except OSError as error:
        raise Unavailable(f"The server can't store the upload: {error.strerror}.", retry_after=60) from None
