"""Statistics on game results: Elo, the SPRT, parameters' verdicts and the audit of workers."""
