"""Keeps runs, leases pairs, applies results and draws the dashboard."""
