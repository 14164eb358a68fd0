"""Saves a download without holding it in memory, and fetches a book from its address."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

import httpx
from platformdirs import user_cache_path

from thetatune.errors import ThetatuneError
from thetatune.formats.books import MAX_UNPACKED_BYTES, unpacked_hashes
from thetatune.formats.books.addresses import split_hash
from thetatune.protocol.library import as_file_name
from thetatune_cli.client.http import Unreachable, is_loopback
from thetatune_cli.terminal.output import print_note
from thetatune_worker.client.network import failure_reason, has_possible_host, network_advice, open_client

_TIMEOUT = httpx.Timeout(60.0, connect=10.0)
_MOST_REDIRECTS = 10


@contextmanager
def saved(response: httpx.Response, folder: Path, max_bytes: int) -> Iterator[tuple[Path, str]]:
    """The body as a file in `folder`, and its SHA-256. The file is removed, unless the block moves it."""
    draft, digest = folder / f".thetatune-{uuid4().hex}.partial", hashlib.sha256()
    try:
        with draft.open("xb") as file:
            for chunk in response.iter_bytes():
                if file.tell() + len(chunk) > max_bytes:
                    raise ThetatuneError(f"{response.url.host} sends more than the {max_bytes:,} bytes that it may.")
                digest.update(chunk)
                file.write(chunk)
        yield draft, digest.hexdigest()
    except httpx.RequestError as error:
        raise Unreachable(f"The download from {response.url.host} broke off: {failure_reason(error)}.") from None
    except OSError as error:
        raise ThetatuneError(f"Can't save the download in {folder}: {error.strerror}.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def fetch_book(address: str) -> Path:
    """The book as a file in the user's cache, where it is kept by its hash.

    An address that states the hash is fetched once. Any other is asked each time whether its book has changed.
    """
    text, wanted = split_hash(address)
    try:
        url = httpx.URL(text)
    except (httpx.InvalidURL, ValueError) as error:
        raise ThetatuneError(f"The book's address can't be read: {failure_reason(error)}.") from None
    cache, name = user_cache_path("thetatune") / "books", as_file_name(url.path.rpartition("/")[2] or url.host)
    record = cache / f"{hashlib.sha256(address.encode(errors='replace')).hexdigest()}.json"
    kept, etag = _kept_copy(record, name)
    if kept and wanted:
        return kept
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with _get(url, {"If-None-Match": etag} if etag else {}) as response:
            if kept and response.status_code == httpx.codes.NOT_MODIFIED:
                return kept
            _require_a_book(response, name)
            print_note(f"Downloading {name} from {url.host}.")
            with saved(response, cache, MAX_UNPACKED_BYTES) as (draft, sha256):
                if wanted not in (None, sha256) and wanted not in unpacked_hashes(draft, name):
                    raise ThetatuneError(
                        f"{name} from {url.host} doesn't have the SHA-256 {wanted}, packed or unpacked, so it was "
                        f"thrown away. The file's is {sha256}."
                    )
                (cache / sha256).mkdir(exist_ok=True)
                record.write_text(json.dumps({"sha256": sha256, "etag": response.headers.get("ETag", "")}))
                return draft.replace(cache / sha256 / name)
    except Unreachable as error:
        if not kept:
            raise
        print_note(f"{error} The copy that was downloaded earlier is used.")
        return kept
    except OSError as error:
        raise ThetatuneError(f"Can't keep the book in {cache}: {error.strerror}.") from None


def _kept_copy(record: Path, name: str) -> tuple[Path | None, str]:
    """What an address gave last time, if that is intact, and its ETag."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        known = json.loads(record.read_text())
        with (path := record.with_name(known["sha256"]) / name).open("rb") as file:
            if hashlib.file_digest(file, "sha256").hexdigest() == known["sha256"]:
                return path, known["etag"] if known["etag"].isascii() else ""
    return None, ""


@contextmanager
def _get(url: httpx.URL, headers: dict[str, str]) -> Iterator[httpx.Response]:
    """Redirects are followed here, since each host may have another proxy."""
    for _ in range(_MOST_REDIRECTS):
        origin = f"{url.scheme}://{url.netloc.decode()}"
        if not has_possible_host(url):
            raise ThetatuneError(f"The book's address leads to {origin}, which no host can be. Check it.")
        try:
            with (
                open_client(origin, direct=is_loopback(origin), timeout=_TIMEOUT) as http,
                http.stream("GET", url, headers={"Accept-Encoding": "identity", **headers}) as response,
            ):
                if response.next_request is None:
                    yield response
                    return
        except httpx.RequestError as error:
            advice = network_advice(error) or "Check the book's address."
            raise Unreachable(f"Can't reach {origin}: {failure_reason(error)}. {advice}") from None
        if (url := response.next_request.url).scheme not in ("https", response.url.scheme):
            raise ThetatuneError(f"{origin} sends the request for the book on to {url.scheme}, which is less safe.")
    raise ThetatuneError(f"The book's address was redirected {_MOST_REDIRECTS} times. Check it.")


def _require_a_book(response: httpx.Response, name: str) -> None:
    if response.status_code != httpx.codes.OK:
        failure = Unreachable if response.is_server_error else ThetatuneError
        raise failure(f"{response.url.host} answered the request for {name} with HTTP {response.status_code}.")
    if response.headers.get("Content-Type", "").startswith("text/html"):
        raise ThetatuneError(f"The address of {name} is a web page's. Give that of the raw file.")
