"""A run's values and their history, as files and arrays for other programs."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection

from thetatune.formats.exports import Export
from thetatune.parameters import Space, name_key
from thetatune_server.errors import Invalid
from thetatune_server.kinds import KINDS, kind_of
from thetatune_server.runs import history
from thetatune_server.runs.config import space_of
from thetatune_server.runs.run import read_run

EXPORT_NAMES = list(dict.fromkeys(name for kind in KINDS.values() for name in kind.EXPORTS))


def columns_named(space: Space, names: Sequence[str]) -> list[int]:
    places = {name_key(name): index for index, name in enumerate(space.names)}
    if unknown := [name for name in names if name_key(name) not in places]:
        raise Invalid(f'the run has no "{unknown[0]}".', field="parameter")
    return [places[name_key(name)] for name in names]


def history_arrays(db: Connection, run_id: int, names: Sequence[str], since: int, bands: bool) -> dict[str, Any]:
    """The fields of `History`, left as numpy arrays because there can be millions of numbers."""
    run = read_run(db, run_id)
    space = space_of(db, run)
    columns = columns_named(space, names) if names else None
    samples = history.samples(db, run, columns, since)
    shown = space.names if columns is None else [space.names[column] for column in columns]
    fields = {"names": shown, "pairs": samples.pairs, "times": samples.times, "values": samples.theta}
    fields["gain"] = [point and point.model_dump() for point in samples.gain]
    if bands:
        fields |= {"c_k": samples.width, "chance": samples.band}
    return fields


def export_run(db: Connection, run_id: int, export_format: str | None, lean: bool) -> Export:
    return kind_of(db, read_run(db, run_id)).export(export_format, lean)
