"""Errors learnt from past forecasts and outcomes."""
