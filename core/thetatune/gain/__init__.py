"""What a tune has gained so far, and from which parameters, estimated from its own results."""
