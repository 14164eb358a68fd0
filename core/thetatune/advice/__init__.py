"""What a user should know about a run, and do next. Pure rules, a module for each subject; start at `run`."""
