"""The operating system: child processes, file locks, cores and memory."""
