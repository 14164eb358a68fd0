"""The server's log on standard error: a line of text, or of JSON, for each event."""

import logging
from datetime import UTC, datetime

import orjson

from thetatune.parameters import UNPRINTABLE
from thetatune.protocol.fields import encodable


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        at = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = {name: value for name, value in getattr(record, "fields", {}).items() if value is not None}
        message, trace = encodable(record.getMessage()), record.exc_info and self.formatException(record.exc_info)
        if self._as_json:
            entry = {"time": at, "level": record.levelname.lower(), "process": record.process, "message": message}
            return orjson.dumps(entry | fields | ({"traceback": encodable(trace)} if trace else {})).decode()
        line = " ".join([at, record.levelname, message, *(f"{name}={value}" for name, value in fields.items())])
        return UNPRINTABLE.sub(" ", line) + (f"\n{trace}" if trace else "")


def configure_logs(as_json: bool) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(as_json))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("thetatune").setLevel(logging.INFO)
