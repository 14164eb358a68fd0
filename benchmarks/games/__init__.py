"""Reading books, and playing games."""
