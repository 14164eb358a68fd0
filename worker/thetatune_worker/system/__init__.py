"""The operating system: child processes and their sandbox, scratch folders, file locks, cores and memory."""
