"""The rules of each game: which moves are legal, and when a game ends."""
