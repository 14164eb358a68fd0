"""Recognises the admin token, and limits guesses at one that is short enough to be guessed."""

import asyncio
import hmac
import math
import time
from dataclasses import dataclass, field

from thetatune_server.access import attempts, tokens
from thetatune_server.storage.cache import LruCache
from thetatune_server.storage.database import Database

SAFE_LENGTH = 16
_SUBJECT = "admin token"
_RECHECK_SECONDS = 1.0  # how soon the guesses that other processes have counted take effect here
_REMEMBERED_GUESSES = 20  # for each address


def is_guessable(admin_token: str) -> bool:
    return len(admin_token) < SAFE_LENGTH


@dataclass
class _Sender:
    wrong: set[str] = field(default_factory=set)  # digests; a worker that repeats an old token is not guessing
    has_been_right: bool = False
    allowed_at: float = -math.inf


class AdminToken:
    def __init__(self, token: str, database: Database) -> None:
        self._token = token.encode(errors="replace")
        self._guessable = is_guessable(token)
        self._database = database
        self._senders: LruCache[_Sender] = LruCache(10_000)
        self._in_turn = asyncio.Lock()  # so that each guess is counted before the next is judged

    async def matches(self, token: str, address: str) -> bool:
        """Beyond the limit it raises for the right token too, or the answer would still tell a guesser which it is."""
        right = hmac.compare_digest(token.encode(errors="replace"), self._token)
        if not self._guessable or tokens.looks_issued(token):
            return right
        sender, guess = self._senders.get(address, _Sender), tokens.digest(token)
        async with self._in_turn:
            if guess in sender.wrong or (right and time.monotonic() < sender.allowed_at + _RECHECK_SECONDS):
                return right
            # Guesses from elsewhere don't shut out an address that has already shown the token.
            limits = [attempts.FOR_SUBJECT_AND_ADDRESS, *([] if sender.has_been_right else [attempts.FOR_SUBJECT])]
            await self._database.look_up(attempts.refuse_if_used_up, _SUBJECT, address, limits)
            if right:
                sender.has_been_right, sender.allowed_at = True, time.monotonic()
                return True
            sender.allowed_at = -math.inf
            await self._database.write(attempts.count_attempt, _SUBJECT, address, limits)
            if len(sender.wrong) < _REMEMBERED_GUESSES:
                sender.wrong.add(guess)
            return False
