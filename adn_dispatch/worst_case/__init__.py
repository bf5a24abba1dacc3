"""Finds the errors that are worst for each limit, in the AC power flow."""
