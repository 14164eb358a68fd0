"""A run's stored state: its row, configuration, open pairs, ledger and history."""
