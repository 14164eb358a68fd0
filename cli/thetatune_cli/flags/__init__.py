"""Flags that several commands share, and the code that parses them."""
