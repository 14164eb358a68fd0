"""Tunes without engines: the optimisers on synthetic Elo landscapes, and forecasts of what a budget gains."""
