"""What a user should know about a run, and do next. The rules are pure functions: start at `run`."""
