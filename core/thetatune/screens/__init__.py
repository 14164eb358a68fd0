"""Screens, which test many changes in the same games. docs/screens.md has the method. Start at `screening`."""
