"""Gets a run's engine onto this machine: downloads, builds, their cache, and the bench."""
