"""Batched AC power flow and its sensitivities."""
