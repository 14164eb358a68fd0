"""Parameter files, books and exports."""
