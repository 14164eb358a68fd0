"""Writes a long list of models as JSON. With 100,000 parameters, holding all their models at once takes 200 MB."""

from collections.abc import Iterable
from itertools import islice

from pydantic import BaseModel


def dump_json_list(models: Iterable[BaseModel]) -> bytes:
    """Pass a generator, so that each model is freed once it is written."""
    encoded, chunks = (model.model_dump_json().encode() for model in models), []
    while chunk := b",".join(islice(encoded, 1000)):
        chunks.append(chunk)
    return b"[%b]" % b",".join(chunks)
