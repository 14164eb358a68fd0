"""The files of a launch form. Each is stored at once, so a refused form needn't ask for it again."""

import shutil
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from starlette.datastructures import UploadFile

from thetatune.formats.encodings import decode
from thetatune.formatting import counted, file_size
from thetatune.games import REFEREE_BOOK
from thetatune.parameters import MAX_NAME_LENGTH, UNPRINTABLE
from thetatune.protocol.game_settings import EngineSpec
from thetatune.protocol.library import BookName, NetworkView, as_file_name
from thetatune.protocol.views import BookView
from thetatune_server.dashboard.forms.engine_fields import is_binary_field
from thetatune_server.dashboard.forms.form import Form, about, validated
from thetatune_server.dashboard.forms.launch_form import variant_of
from thetatune_server.errors import Invalid, TooLarge, Unavailable
from thetatune_server.executors import for_tuners
from thetatune_server.storage.database import Database
from thetatune_server.uploads import books, files, networks
from thetatune_server.web.bodies import PARAMS_BODY

_PREFIX = "upload:"  # a file input is named this, followed by the field that it fills


async def store_uploads(database: Database, form: Form, account_id: int) -> dict[str, str]:
    """Stores each upload and fills in its field. Returns a description for each such field."""
    described = {}
    for name in form.files:
        field = name.removeprefix(_PREFIX)
        upload, title = require_upload(form, name, field)
        if field == "book":
            book = await store_book(database, upload, title, form, account_id)
            size = counted(book.positions, "line" if book.variant == REFEREE_BOOK else "position")
            form.values[field], described[field] = book.sha256, f"{book.name} · {size}"
            form.values["cut_book"] = _book_and_plies(form)
        elif field.endswith(".git.networks"):
            engine = form.text(f"{field.partition('.')[0]}.name") or form["engine.name"].strip()
            network = await store_network(database, upload, "engine.name", engine, title, account_id)
            form.values[field], described[field] = network.name, f"{network.name} · {file_size(network.size)}"
        elif is_binary_field(field):
            async with _on_disk(upload) as path:
                stored = await for_tuners.run(files.describe, path)
                await database.write(files.store, path, stored)
            form.values[field], described[field] = stored.sha256, f"{title} · {counted(stored.size, 'byte')}"
        else:
            form.values[field], described[field] = await _read_text(upload, title, field)
    return described


def require_upload(form: Form, name: str, field: str) -> tuple[UploadFile, str]:
    """The file that was chosen in this input, and its name."""
    if (upload := form.files.get(name)) is None:
        raise Invalid("choose a file.", field=field)
    title = UNPRINTABLE.sub(" ", upload.filename or "")[:MAX_NAME_LENGTH]
    if not upload.size:
        raise Invalid(f"{title} is empty.", field=field)
    return upload, title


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


async def store_book(database: Database, upload: UploadFile, name: str, form: Form, account_id: int) -> BookView:
    plies = form.count("plies")
    if not (plies is None or (isinstance(plies, int) and plies > 0)):
        raise Invalid("give a whole number from 1, or leave it empty.", field="plies")
    variant = REFEREE_BOOK if form["source"] == "referee" else variant_of(form)
    name = validated(BookName, name=name).name
    with about("book"):
        async with _on_disk(upload) as path:
            book = await books.upload(database, path, name, variant, plies, account_id, form.text("variant_file"))
    return book if plies else await database.write(books.add_name, book.sha256, book.variant, name, account_id)


async def store_network(
    database: Database,
    upload: UploadFile,
    field: str,
    engine: str,
    name: str,
    account_id: int,
    as_default: bool = False,
) -> NetworkView:
    """`field` is the input of the engine's name."""
    try:
        EngineSpec(name=engine)
    except ValueError:
        raise Invalid("give the engine's name first, since each has its own networks.", field=field) from None
    async with _on_disk(upload) as path:
        return await networks.upload(database, path, engine, as_file_name(name), account_id, as_default)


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
