"""Connecting to a server: HTTP, credentials, the worker's saved profile, and a server inside this process."""
