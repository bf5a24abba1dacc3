"""Nets from files and from packages."""
