"""Limits on guessing passwords and on signing up. They are kept in the database, so all processes share them."""

import math
import time

from sqlalchemy import Connection, select

from thetatune_server.access.tokens import digest
from thetatune_server.errors import TooFrequent
from thetatune_server.storage.schema import attempts

WINDOW_SECONDS = 600
# A subject is what is attempted, such as logging in to one account. The limit for a subject from all addresses is the
# highest, so that a stranger can't easily lock an account's owner out.
FOR_SUBJECT_AND_ADDRESS, FOR_ADDRESS, FOR_SUBJECT = 8, 40, 200


def count_attempt(db: Connection, subject: str, address: str) -> None:
    """Count an attempt, or raise. Call it before checking the password, so that concurrent guesses all count."""
    now = time.time()
    subject = digest(subject)  # people type passwords into the name's field
    db.execute(attempts.delete().where(attempts.c.at < now - WINDOW_SECONDS))
    same_subject, same_address = attempts.c.subject == subject, attempts.c.address == address
    for condition, limit in (
        (same_subject & same_address, FOR_SUBJECT_AND_ADDRESS),
        (same_address, FOR_ADDRESS),
        (same_subject, FOR_SUBJECT),
    ):
        if oldest := db.scalar(select(attempts.c.at).where(condition).order_by(attempts.c.at.desc()).offset(limit - 1)):
            wait = math.ceil(oldest + WINDOW_SECONDS - now)
            raise TooFrequent(f"Too many attempts. Try again in {math.ceil(wait / 60)} min.", retry_after=wait)
    db.execute(attempts.insert().values(subject=subject, address=address, at=now))


def clear_attempts(db: Connection, subject: str, address: str) -> None:
    db.execute(attempts.delete().where(attempts.c.subject == digest(subject), attempts.c.address == address))
