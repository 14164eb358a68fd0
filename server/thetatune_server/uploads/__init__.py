"""Books and files, kept by their SHA-256."""
