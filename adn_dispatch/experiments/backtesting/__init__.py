"""Replaying history day by day."""
