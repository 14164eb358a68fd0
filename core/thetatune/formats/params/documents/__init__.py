"""Files that are read as a whole, and not line by line: JSON, TOML, and those of other programs."""
