"""The routes. They parse and authorise; the work is in plain functions that take a connection."""
