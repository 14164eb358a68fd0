"""Runs, from launch to ledger."""
