"""What the optimisers gain."""
