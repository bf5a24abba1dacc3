"""The successive linearisation that all methods share."""
