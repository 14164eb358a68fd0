"""Optimisers, statistics, file formats and the protocol of thetatune."""
