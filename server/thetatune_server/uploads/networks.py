"""Each engine's library of networks. A deleted network keeps its row, so that its name is never given to another."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, Select, select

from thetatune.formats.quoting import list_names, quoted
from thetatune.protocol.game_settings import EngineSpec
from thetatune.protocol.library import DefaultNetworks, Network, NetworkList, NetworkView, RunNetwork, RunNetworks
from thetatune.protocol.run_state import RunStatus
from thetatune.protocol.views import FileView
from thetatune_server.errors import Conflict, Forbidden, Invalid, NotFound
from thetatune_server.executors import for_tuners
from thetatune_server.storage import schema
from thetatune_server.storage.database import Database
from thetatune_server.storage.schema import accounts, networks, run_networks, runs, setups
from thetatune_server.uploads import files
from thetatune_server.uploads.names import claim_name

_KEPT = ~networks.c.deleted
_ACTIVE = runs.c.status.in_([status for status in RunStatus if not status.ended])
_NETWORKS = select(networks.c.name, networks.c.file_name, networks.c.sha256)


async def upload(
    database: Database, path: Path, engine: str, name: str, account_id: int, as_default: bool = False
) -> NetworkView:
    def store(db: Connection, file: FileView) -> NetworkView:
        files.store(db, path, file)
        row = add(db, engine, name, file.sha256, account_id)
        if as_default:
            set_default(db, DefaultNetworks(engine=engine, names=[row.name]))
        return view(db, row.id)

    return await database.write(store, await for_tuners.run(files.describe, path))


def add(db: Connection, engine: str, name: str, sha256: str, account_id: int) -> Row[Any]:
    """List a stored file, unless it is listed under this name already."""
    row = claim_name(
        db, networks, {"engine": engine}, name, sha256, file_name=name, account_id=account_id, deleted=False
    )
    if row.deleted:
        db.execute(networks.update().filter_by(id=row.id).values(deleted=False, account_id=account_id))
    return row


def _read(db: Connection, query: Select[Any]) -> list[Network]:
    return [Network(**row) for row in db.execute(query).mappings()]


def named(db: Connection, engine: str, name: str, field: str) -> Network:
    library = _NETWORKS.where(_KEPT, networks.c.engine == engine)
    if found := _read(db, library.where(networks.c.name == name)):
        return found[0]
    names = [network.name for network in _read(db, library.order_by(networks.c.id.desc()))]
    raise Invalid(f"{engine} has no network {quoted(name)}. It has {list_names(names) or 'none'}.", field=field)


def with_hash(db: Connection, engine: str, sha256: str) -> Network | None:
    query = _NETWORKS.where(_KEPT, networks.c.engine == engine, networks.c.sha256 == sha256)
    return next(iter(_read(db, query.order_by(networks.c.id))), None)


def default(db: Connection, engine: str) -> list[Network]:
    place = networks.c.default_place
    return _read(db, _NETWORKS.where(networks.c.engine == engine, place.is_not(None)).order_by(place))


def set_default(db: Connection, chosen: DefaultNetworks) -> None:
    own = networks.c.engine == chosen.engine
    db.execute(select(networks.c.id).where(own).order_by(networks.c.id).with_for_update(key_share=True)).all()
    require_distinct([named(db, chosen.engine, name, "names") for name in chosen.names], "names")
    db.execute(networks.update().where(own, networks.c.default_place.is_not(None)).values(default_place=None))
    for place, name in enumerate(chosen.names):
        db.execute(networks.update().where(own, networks.c.name == name).values(default_place=place))


def require_distinct(together: Sequence[Network], field: str) -> None:
    """One build's networks stand in one folder, on systems that ignore case too."""
    seen = set()
    for network in together:
        if (name := network.file_name.casefold()) in seen:
            raise Invalid(f"two of these would reach the engine as {network.file_name}. Give one.", field=field)
        seen.add(name)


def list_networks(db: Connection, engine: str | None = None) -> NetworkList:
    return NetworkList(networks=_views(db, *([networks.c.engine == engine] if engine else [])))


def view(db: Connection, network_id: int) -> NetworkView:
    if not (found := _views(db, networks.c.id == network_id)):
        raise NotFound(f"There is no network {network_id}. It may have been deleted.")
    return found[0]


def _views(db: Connection, *conditions: ColumnElement[bool]) -> list[NetworkView]:
    used_in = defaultdict(list)
    uses = select(run_networks.c.network_id, run_networks.c.run_id).join(networks).where(_KEPT, *conditions)
    for network_id, run_id in db.execute(uses.distinct().order_by(run_networks.c.run_id.desc())):
        used_in[network_id].append(run_id)
    query = select(networks, schema.files.c.size, accounts.c.name.label("added_by")).select_from(networks)
    query = query.join(accounts).join(schema.files, schema.files.c.sha256 == networks.c.sha256)
    order = (networks.c.engine, networks.c.default_place.nulls_last(), networks.c.id.desc())
    return [
        NetworkView(**row, default=row["default_place"] is not None, runs=used_in[row["id"]])
        for row in db.execute(query.where(_KEPT, *conditions).order_by(*order)).mappings()
    ]


def delete(db: Connection, network_id: int, only_added_by: str | None) -> None:
    """`only_added_by` is the caller's name, unless they may delete anyone's."""
    db.execute(select(networks.c.id).filter_by(id=network_id).with_for_update()).all()
    network = view(db, network_id)
    if only_added_by not in (None, network.added_by):
        raise Forbidden(f"Only {network.added_by}, who added {network.name}, or a maintainer may delete it.")
    if network.default:
        raise Conflict(f"{network.name} is the default of {network.engine}. Choose another default, or none, first.")
    needing = select(runs.c.id).join(run_networks).where(run_networks.c.network_id == network_id, _ACTIVE)
    if run_id := db.scalar(needing.order_by(runs.c.id).limit(1)):
        raise Conflict(f"Run {run_id} needs {network.name}. Stop it, or wait for it to end.")
    db.execute(networks.update().filter_by(id=network_id).values(deleted=True))
    files.lock(db, network.sha256, to_delete=True)
    listed = select(networks.c.id).where(_KEPT, networks.c.sha256 == network.sha256)
    as_binary = select(runs.c.id).join(setups).where(_ACTIVE, setups.c.settings.contains(network.sha256))
    if not any(db.execute(query.limit(1)).first() for query in (listed, as_binary)):
        files.delete(db, network.sha256)


def record_use(db: Connection, run_id: int, engines: Mapping[str, EngineSpec], used: RunNetworks) -> None:
    for side, together in used.items():
        for place, network in enumerate(together):
            listed = select(networks.c.id).filter_by(engine=engines[side].name, name=network.name).scalar_subquery()
            values = {"side": side, "place": place, "network_id": listed, "by_default": network.by_default}
            db.execute(run_networks.insert().values(run_id=run_id, **values))


def used_by(db: Connection, run_id: int) -> RunNetworks:
    used: RunNetworks = {}
    query = _NETWORKS.add_columns(run_networks.c.side, run_networks.c.by_default).join(run_networks)
    query = query.where(run_networks.c.run_id == run_id).order_by(run_networks.c.side.desc(), run_networks.c.place)
    for row in db.execute(query).mappings():
        used.setdefault(row["side"], []).append(RunNetwork(**row))
    return used


def deleted_of(db: Connection, run_id: int) -> str | None:
    """The name of a network of the run's that has been deleted."""
    query = select(networks.c.name).join(run_networks).where(run_networks.c.run_id == run_id, networks.c.deleted)
    name: str | None = db.scalar(query.limit(1))
    return name


def require_kept(db: Connection, run_id: int) -> None:
    """Call this before a run that has ended plays again."""
    if name := deleted_of(db, run_id):
        raise Conflict(f"Run {run_id} needs the network {name}, which has been deleted. Add its file again first.")
