"""Drives UCI engines, plays pairs and reports them."""
