"""States one iteration's convex program."""
