"""Decides what to lease and when, prepares each run, and queues its pairs."""
