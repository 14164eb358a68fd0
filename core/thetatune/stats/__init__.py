"""What game results say, and how surely."""
