"""Matches of two fixed sides: verifications, tests and checks, and how their results are counted."""
