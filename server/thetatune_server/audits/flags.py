"""Raising flags. A flagged worker, or any worker of a flagged account, gets no more pairs of the run."""

from sqlalchemy import Connection, select

from thetatune.stats.audit_tune import WHOLE_ACCOUNT, PartyId
from thetatune_server.access import workers
from thetatune_server.runs import events
from thetatune_server.runs.events import EventKind
from thetatune_server.storage.connections import insert_new
from thetatune_server.storage.schema import account_audits, accounts, contributions


def name_of(db: Connection, party: PartyId) -> str:
    if party.worker != WHOLE_ACCOUNT:
        return workers.full_name(db, party.worker)
    return f"the account {db.scalar(select(accounts.c.name).where(accounts.c.id == party.account))}"


def raise_flag(db: Connection, run_id: int, party: PartyId, reason: str) -> None:
    """An account's flag is shown on each of its workers."""
    name, shown, own = name_of(db, party), reason, contributions.c
    members = own.worker_id == party.worker
    if party.worker == WHOLE_ACCOUNT:
        shown = f"All the workers of {name} were judged as one. {reason}"
        insert_new(db, account_audits, run_id=run_id, account_id=party.account, audit_epoch=0, excused=False)
        key = (account_audits.c.run_id == run_id, account_audits.c.account_id == party.account)
        db.execute(account_audits.update().where(*key).values(flag=shown))
        members = own.worker_id.in_(workers.ids_in_account(party.account))
    db.execute(contributions.update().where(own.run_id == run_id, members, own.flag.is_(None)).values(flag=shown))
    events.record(db, run_id, None, EventKind.FLAGGED, f"Flagged {name}. {reason}")
