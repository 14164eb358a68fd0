"""The commands of a server's operator."""
