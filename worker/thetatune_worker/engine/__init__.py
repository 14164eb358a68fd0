"""Finding, starting, checking and talking to UCI engines."""
