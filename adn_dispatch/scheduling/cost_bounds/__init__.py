"""Bounds on the cost: how much a better schedule could save."""
