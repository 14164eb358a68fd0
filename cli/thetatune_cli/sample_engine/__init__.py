"""A small UCI chess engine with ten tunable weights. It uses only the standard library, so that it starts quickly."""
