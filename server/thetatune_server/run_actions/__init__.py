"""What a run's owner does: launch, pause, stop, extend and purge."""
