"""Runs and the fleet as users see them. Nothing here writes to the database."""
