"""Tells the operator's addresses when a run finishes, fails or has nobody to play it."""
