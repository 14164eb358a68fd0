"""Reaches a server: HTTP, credentials, saved profiles, and a server inside this process."""
