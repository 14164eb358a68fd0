"""Talks to the server: HTTP, retries, and results that are kept until they are acknowledged."""
