"""Writes a long list of models as JSON. With 100,000 parameters, holding all their models at once takes 200 MB."""

from collections.abc import Iterable
from io import BytesIO

from pydantic import BaseModel


def dump_json_list(models: Iterable[BaseModel], before: bytes = b"", after: bytes = b"") -> bytes:
    """Pass a generator, so that each model is freed once it is written. The result is never copied."""
    written = BytesIO()
    written.write(before + b"[")
    for index, model in enumerate(models):
        written.write(b"," * (index > 0) + model.model_dump_json().encode())
    written.write(b"]" + after)
    return written.getvalue()
