"""Plays pairs: clocks, adjudication, PGN, and the processes that the games run in."""
