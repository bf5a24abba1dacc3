"""The methods, one a file. Each is a second stage for the same successive linearisation."""
