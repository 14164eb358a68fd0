"""Judges the results that workers and accounts report. The statistics are in `thetatune.stats`."""
