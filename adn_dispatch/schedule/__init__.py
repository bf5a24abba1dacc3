"""The schedule as users meet it: the functions that make and prove it, its tables and its file."""
