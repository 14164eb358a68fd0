"""Workers, and the pairs that they lease and report."""
