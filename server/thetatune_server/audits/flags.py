"""Raising flags. A flagged worker, or any worker of a flagged account, gets no more pairs of the run."""

from sqlalchemy import Connection, select

from thetatune.stats.audit_tune import WHOLE_ACCOUNT, PartyId
from thetatune_server.access import workers
from thetatune_server.runs import events
from thetatune_server.runs.contributions import Contribution
from thetatune_server.runs.events import EventKind
from thetatune_server.storage.connections import insert_new
from thetatune_server.storage.held_rows import write_held_rows
from thetatune_server.storage.schema import account_audits, accounts, contributions


def name_of(db: Connection, party: PartyId) -> str:
    if party.worker != WHOLE_ACCOUNT:
        return workers.full_name(db, party.worker)
    return f"the account {db.scalar(select(accounts.c.name).where(accounts.c.id == party.account))}"


def raise_flag(db: Connection, run_id: int, party: PartyId, reason: str, unsaved: Contribution | None = None) -> None:
    """An account's flag is shown on each of its workers. `unsaved` is a row that the caller has yet to save."""
    name, shown, own = name_of(db, party), reason, contributions.c
    members = own.worker_id == party.worker
    if party.worker == WHOLE_ACCOUNT:
        shown = f"All the workers of {name} were judged as one. {reason}"
        write_held_rows(db)
        insert_new(db, account_audits, run_id=run_id, account_id=party.account, audit_epoch=0, excused=False)
        key = (account_audits.c.run_id == run_id, account_audits.c.account_id == party.account)
        db.execute(account_audits.update().where(*key).values(flag=shown))
        members = own.worker_id.in_(workers.ids_in_account(party.account))
    unflagged = (own.run_id == run_id, members, own.flag.is_(None))
    flagged = db.scalars(contributions.update().where(*unflagged).values(flag=shown).returning(own.worker_id)).all()
    if unsaved and unsaved.worker_id in flagged:
        unsaved.flag = shown
    events.record(db, run_id, None, EventKind.FLAGGED, f"Flagged {name}. {reason}")
