"""The data behind each panel of a page."""
