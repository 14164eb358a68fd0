"""The `thetatune` command, the demo and its sample engine."""
