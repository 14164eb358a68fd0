"""Limits on guessing secrets and on signing up. They are kept in the database, so all processes share them."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import Connection, select

from thetatune_server.access.tokens import digest
from thetatune_server.errors import TooFrequent
from thetatune_server.storage.schema import attempts

WINDOW_SECONDS = 600


@dataclass(frozen=True)
class AttemptLimit:
    most: int
    alike_in: tuple[str, ...]  # the columns that the attempts share


# A subject is what is attempted, such as logging in to one account. The limit for a subject from all addresses is the
# highest, so that a stranger can't easily lock an account's owner out.
FOR_SUBJECT_AND_ADDRESS = AttemptLimit(8, ("subject", "address"))
FOR_ADDRESS = AttemptLimit(40, ("address",))
FOR_SUBJECT = AttemptLimit(200, ("subject",))
_ALL_LIMITS = (FOR_SUBJECT_AND_ADDRESS, FOR_ADDRESS, FOR_SUBJECT)


def count_attempt(db: Connection, subject: str, address: str, limits: Sequence[AttemptLimit] = _ALL_LIMITS) -> None:
    """Count an attempt, or raise. Call it before checking the password, so that concurrent guesses all count."""
    now = time.time()
    refuse_if_used_up(db, subject, address, limits)
    db.execute(attempts.delete().where(attempts.c.at < now - WINDOW_SECONDS))
    db.execute(attempts.insert().values(**_columns(subject, address), at=now))


def refuse_if_used_up(db: Connection, subject: str, address: str, limits: Sequence[AttemptLimit]) -> None:
    now, values = time.time(), _columns(subject, address)
    recent = select(attempts.c.at).where(attempts.c.at > now - WINDOW_SECONDS).order_by(attempts.c.at.desc())
    for limit in limits:
        alike = recent.where(*(attempts.c[name] == values[name] for name in limit.alike_in))
        if oldest := db.scalar(alike.offset(limit.most - 1)):
            wait = math.ceil(oldest + WINDOW_SECONDS - now)
            raise TooFrequent(f"Too many attempts. Try again in {math.ceil(wait / 60)} min.", retry_after=wait)


def clear_attempts(db: Connection, subject: str, address: str) -> None:
    db.execute(attempts.delete().filter_by(**_columns(subject, address)))


def _columns(subject: str, address: str) -> dict[str, str]:
    return {"subject": digest(subject), "address": address}  # a digest, as people type passwords into the name's field
