"""What a user should know about a run, and do next."""
