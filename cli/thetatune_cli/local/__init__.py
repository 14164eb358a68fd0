"""Plays a run on this machine, for `tune` and `demo`."""
