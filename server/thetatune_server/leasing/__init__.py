"""What workers ask for: pairs are scheduled and leased, leases expire, and results are applied."""
