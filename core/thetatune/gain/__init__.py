"""What a tune has gained so far, and from which parameters, by its check games and a model of its own results."""
